"""Every Makefile study at a tiny size, on data downloaded from a server on loopback."""

import functools
import http.server
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, outside, program

from studies.pages import BLOCK, FIGURE

verified = functools.partial(pytest.param, marks=pytest.mark.verify)  # these take minutes


def make(*arguments):
    # The environment that runs the tests is taken as it is.
    given = [f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.full", *map(str, arguments)]
    given.append("OPENBLAS_NUM_THREADS=1")  # the other cores are running tests
    return subprocess.run([program("make"), *given], cwd=ROOT, capture_output=True, text=True)


def served(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield from served(outside("HETQTL_DATA", "upstream"))


@pytest.fixture
def bad_mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "yeast.rda").write_text("something else")
    yield from served(tmp_path)


@pytest.mark.long
def test_data_is_verified_and_converted(tmp_path, mirror):
    result = make("data", f"HETQTL_DATA={tmp_path}", f"MIRROR={mirror}")
    assert "Brem and Kruglyak" in result.stdout, result.stderr
    for name in ("yeast/genotypes", "hapmap/expression", "hapmap/genotypes_cct8", "weo/panel"):
        ours, known = (
            pd.read_parquet(path).set_index("sample").select_dtypes("number")
            for path in (tmp_path / f"{name}.parquet", outside("HETQTL_DATA", f"{name}.parquet"))
        )
        ours = ours.loc[known.index, known.columns]
        np.testing.assert_array_equal(ours.to_numpy(float), known.to_numpy(float), name)
    ours, known = (
        pd.read_csv(folder / "genes.tsv", sep="\t", index_col="gene")
        for folder in (tmp_path / "yeast", outside("HETQTL_DATA", "yeast"))
    )
    np.testing.assert_array_equal(ours, known)
    assert ours.loc["YNL145W", "source_name"] == "MFA2"
    assert "already holds" in make("data", f"HETQTL_DATA={tmp_path}", f"MIRROR={mirror}").stdout


def test_failed_downloads_say_which_file_to_put_where(tmp_path, bad_mirror):
    result = make("data", f"HETQTL_DATA={tmp_path}/data", f"MIRROR={bad_mirror}")
    assert result.returncode
    assert (
        f"as {tmp_path}/data/upstream/yeast.rda (the download had the wrong checksum)"
        in result.stderr
    )
    assert f"as {tmp_path}/data/upstream/ceu_21.rda (the download failed" in result.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("target", "sizes", "prefixes"),
    [
        ("yeast", ["GENES=8", "SPLITS=1"], ("yeast",)),
        verified("hapmap", [], ("hapmap",)),
        ("weo", ["ROWS=120"], ("weo",)),
        verified("cohorts", ["GENES=2", "LOKY_MAX_CPU_COUNT=1"], ("cohort",)),
        verified("simulations", ["REPLICATES=1"], ("hhr", "hippo", "composite", "mgap", "eps-")),
    ],
)
def test_a_target_makes_its_part_of_the_manual_once(tmp_path, target, sizes, prefixes):
    needed = {"simulations": [], "cohorts": ["mice", "geuvadis", "hapmap", "yeast", "two_tissues"]}
    for folder in needed.get(target, [target]):
        outside("HETQTL_DATA", folder)
    result = make(target, f"RESULTS={tmp_path}", *sizes)
    assert result.returncode == 0, result.stderr[-3000:]
    page = "".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    files = [f"tables/{block['name']}.md" for block in BLOCK.finditer(page)] + FIGURE.findall(page)
    own = [file for file in files if file.split("/")[1].startswith(prefixes)]
    assert own
    assert [file for file in own if not (tmp_path / file).exists()] == []
    assert (
        "hetqtl" not in make(target, f"RESULTS={tmp_path}", *sizes, "--no-print-directory").stdout
    )
    if target == "hapmap":
        assert "Table 5 is left out" in result.stdout
        # Whether a cross-validated estimator selects the paper's SNP depends on the seed.
        for window in ("calibrated", "nearby"):
            loci = pd.read_csv(tmp_path / f"hapmap/CEU-{window}/coefficients.tsv", sep="\t")
            assert loci["term"].tolist() == ["rs965951"]
