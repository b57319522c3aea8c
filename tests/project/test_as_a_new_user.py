"""The manual's commands, and an install outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import FILES, ROOT, outside, program, table_bytes, words

from hetqtl import load_run

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def run(*command, cwd):
    result = subprocess.run(
        list(map(str, command)), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def clone(tmp_path):
    def ignored(folder, names):
        made = ["results", "data", "build"] * (Path(folder) == ROOT)
        return shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", *made)(folder, names)

    return shutil.copytree(ROOT, tmp_path / "hetqtl", ignore=ignored)


@pytest.mark.long
def test_the_tutorial(tmp_path):
    said = run("bash", "-ec", "".join(blocks("docs/tutorial.md", "sh")), cwd=tmp_path)
    said += run(sys.executable, "-c", "".join(blocks("docs/python.md", "python")), cwd=tmp_path)
    for quoted in blocks("docs/tutorial.md", "text"):
        assert quoted in said
    assert (tmp_path / "results/report.html").exists()
    assert (tmp_path / "results/plots/gene03.png").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("page", "data", "genes"),
    [
        ("cross", "yeast", ["YIL160C"]),
        ("cohort", "geuvadis", ["ENSG00000183569.12", "ENSG00000183741.7"]),
    ],
)
def test_a_worked_path(tmp_path, page, data, genes):
    """Only the genes that the page quotes are fitted; their rows do not depend on the others."""
    (tmp_path / "data").symlink_to(outside("HETQTL_DATA", data).parent)
    gene, page = genes[0], f"docs/worked-{page}.md"
    said = run("bash", "-ec", fitting_only(genes) + "".join(blocks(page, "sh")), cwd=tmp_path)
    explained = "see 'overlap'|without alleles"
    assert not re.findall(f"Warning(?!.*({explained})).*", said)
    for quoted in blocks(page, "text"):
        assert rounded(quoted) in rounded(said)
    (loci,) = tmp_path.glob("*-loci.tsv")
    assert loci.read_text().count(gene) == blocks(page, "text")[0].count("\n")


@pytest.mark.parametrize(
    ("page", "data", "genes"),
    [
        pytest.param("variance-study", "yeast", ["YLR205C"], marks=pytest.mark.long),
        pytest.param("several-contexts", "two_tissues", [], marks=pytest.mark.verify),
    ],
)
def test_a_guide(tmp_path, page, data, genes):
    (tmp_path / "data").symlink_to(outside("HETQTL_DATA", data).parent)
    page = f"docs/guides/{page}.md"
    said = run("bash", "-ec", fitting_only(genes) + "".join(blocks(page, "sh")), cwd=tmp_path)
    assert [each for each in blocks(page, "text") if rounded(each) not in rounded(said)] == []


def fitting_only(genes):
    chosen = " ".join(words(gene=genes))
    return f'hetqtl() {{ command hetqtl "$@" $([ "$1" != fit ] || echo {chosen}); }}\n'


def rounded(text):
    """The last digits may differ between processors."""
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.3f}", text)


@pytest.mark.long
def test_the_readme_from_a_fresh_clone(clone, monkeypatch):
    """Its other command is `make test`, which is running this."""
    program("make")
    first, own_files = blocks("README.md", "sh")
    assert [line.split("#")[0].strip() for line in first.splitlines()] == ["make demo", "make test"]
    run("env", "-u", "VENV", "-u", "MAKEFLAGS", "-u", "RESULTS", "make", "demo", cwd=clone)
    assert load_run(clone / "results/demo").info["summary"]["ok"] == 32
    assert (clone / "results/demo/report.html").exists()
    for name in ("genes", "markers"):
        shutil.copy(FILES[name], clone)
    monkeypatch.setitem(ENVIRONMENT, "PATH", f"{clone}/.venv/bin:{os.environ['PATH']}")
    run("bash", "-ec", own_files, cwd=clone)
    assert (clone / "hetqtl-results/report.html").exists()


@pytest.mark.long
def test_a_wheel_and_a_git_url_without_extras(clone, tmp_path, baseline):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run(program("git"), *step, cwd=clone)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=clone)
    run(sys.executable, "-m", "venv", "clean", cwd=tmp_path)
    pip, hetqtl = tmp_path / "clean/bin/pip", tmp_path / "clean/bin/hetqtl"
    run(pip, "install", "--no-compile", *tmp_path.glob("*.whl"), cwd=tmp_path)
    assert list(tmp_path.glob("clean/lib/*/site-packages/hetqtl/report/templates/report.html"))
    assert not list(tmp_path.glob("clean/lib/*/site-packages/**/studies"))
    run(hetqtl, "fit", *words(**FILES), cwd=tmp_path)
    assert table_bytes(tmp_path / "hetqtl-results") == table_bytes(baseline.path)
    refused = subprocess.run(
        [hetqtl, "report", "hetqtl-results"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (refused.returncode, "pip install '.[report]'" in refused.stderr) == (2, True)

    # The compiled kernels serve again if their sources have the same content and times.
    kernels = tmp_path.glob("clean/lib/*/site-packages/hetqtl/solvers/*.py")
    times = {file: file.stat().st_mtime_ns for file in kernels}
    run(pip, "install", "--force-reinstall", "--no-deps", f"git+{clone.as_uri()}", cwd=tmp_path)
    for file, time in times.items():
        os.utime(file, ns=(time, time))
    run(hetqtl, "fit", *words(**FILES, out="from-git"), cwd=tmp_path)
    assert table_bytes(tmp_path / "from-git") == table_bytes(baseline.path)
