"""The manual's commands, and an install outside the checkout."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from gwas_study import gwas, write_study
from helpers import FILES, ROOT, outside, program, table_bytes, words

from hetqtl import load_run

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
# The pages with commands, in runs of which each page continues those before it. Only the genes
# that they quote are fitted; those genes' rows do not depend on the others.
WALKS = {
    "simulated": (
        ["guides/first-run", "guides/clusters", "scans", "choosing", "python"],
        [],
        ["results/report.html", "results/plots/gene03.png", "parts/run.json", "on-slurm/run.json"],
    ),
    "geuvadis": (
        ["guides/human-cohort", "guides/disease-genes"],
        ["ENSG00000183569.12", "ENSG00000183741.7"],
        ["cohort/plots/ENSG00000183741.7-coloc.png", "cohort/mean.all.parquet"],
    ),
    "yeast": (
        ["guides/cross", "guides/variance-study", "replication"],
        ["YIL160C", "YLR205C"],
        ["yeast/plots/YLR205C.pdf", "validation/replication.png"],
    ),
    "two_tissues": (["guides/several-contexts"], [], ["both/report.html"]),
}
# Stands in for Slurm, by running an array's tasks in turn. `make slurm` uses the real one.
SBATCH = """#!/bin/bash
while [[ $1 == --* ]]; do [[ $1 != --array=* ]] || array=${1#*=}; shift; done
export SLURM_ARRAY_TASK_MIN=${array%-*} SLURM_ARRAY_TASK_MAX=${array#*-}
for task in $(seq ${SLURM_ARRAY_TASK_MIN:-1} ${SLURM_ARRAY_TASK_MAX:-1}); do
    SLURM_ARRAY_TASK_ID=$task bash "$@" >&2 || exit
done
echo 1
"""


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


def test_each_page_with_commands_is_walked():
    pages = (path.relative_to(ROOT) for path in (ROOT / "docs").rglob("*.md"))
    found = {str(page) for page in pages if blocks(page, "sh") + blocks(page, "python")}
    assert found == {f"docs/{page}.md" for pages, *_ in WALKS.values() for page in pages}


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(data, marks=pytest.mark.verify if data == "two_tissues" else pytest.mark.long)
        for data in WALKS
    ],
)
def test_the_manual_s_commands_give_what_it_quotes(tmp_path, monkeypatch, data):
    pages, genes, files = WALKS[data]
    if data != "simulated":
        (tmp_path / "data").symlink_to(outside("HETQTL_DATA", data).parent)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setitem(ENVIRONMENT, "PATH", f"{tmp_path}:{ENVIRONMENT['PATH']}")
    for page in (f"docs/{each}.md" for each in pages):
        said = run("bash", "-ec", fitting_only(genes) + "".join(blocks(page, "sh")), cwd=tmp_path)
        run(sys.executable, "-c", "".join(blocks(page, "python")), cwd=tmp_path)
        assert [each for each in blocks(page, "text") if rounded(each) not in rounded(said)] == []
        if genes:
            explained = "see 'overlap'|without alleles"
            assert not re.findall(f"Warning(?!.*({explained})).*", said)
    assert [file for file in files if not (tmp_path / file).exists()] == []
    for loci in tmp_path.glob("*-loci.tsv"):
        assert loci.read_text().count(genes[0]) >= 2


def fitting_only(genes):
    chosen = " ".join(words(gene=genes))
    is_whole = '[[ $1 == fit && " $* " != *" --gene "* ]]'
    return f'hetqtl() {{ command hetqtl "$@" $(! {is_whole} || echo {chosen}); }}\n'


def rounded(text):
    """The last digits may differ between processors."""
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.3f}", text)


@pytest.mark.long
def test_the_readme_takes_a_fresh_clone_to_a_colocalised_gene(clone, monkeypatch):
    """Its last command is `make test`, which is running this."""
    program("make")
    mapping, disease, making = blocks("README.md", "sh")
    assert [line.split("#")[0].strip() for line in making.splitlines()] == [
        "make demo",
        "make test",
    ]
    run("env", "-u", "VENV", "-u", "MAKEFLAGS", "-u", "RESULTS", "make", "demo", cwd=clone)
    assert load_run(clone / "results/demo").info["summary"]["ok"] == 32
    assert (clone / "results/demo/report.html").exists()

    given = write_study(clone)
    for name, file in (("genes", "expression.bed.gz"), ("markers", "genotypes.vcf.gz")):
        (clone / file).write_bytes(gzip.compress(given[name].read_bytes()))
    pd.read_csv(given["covariates"]).to_csv(clone / "covariates.tsv", sep="\t", index=False)
    gwas().to_csv(clone / "gwas.tsv.gz", sep="\t", index=False)
    assert len((mapping + disease).replace("\\\n", "").splitlines()) <= 5
    monkeypatch.setitem(ENVIRONMENT, "PATH", f"{clone}/.venv/bin:{os.environ['PATH']}")
    run("bash", "-ec", mapping + disease, cwd=clone)
    assert (clone / "hetqtl-results/report.html").exists()
    drawn = {path.name for path in (clone / "hetqtl-results/plots").iterdir()}
    assert drawn == {f"{gene}-coloc.png" for gene in ("two", "lowered", "gaps")}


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
