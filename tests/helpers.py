"""What many tests share: the simulated set, small random problems, and ways to run hetqtl."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hetqtl import InputError, Options, RunError, load_run
from hetqtl.cli.app import app
from hetqtl.prepare.gene import gene_of
from hetqtl.prepare.load.loading import load_study
from hetqtl.settings import Inputs
from hetqtl.simulation.eqtl import linked_genotypes

ROOT = Path(__file__).parent.parent
TESTDATA = ROOT / "testdata"
FILES = {
    "genes": TESTDATA / "expression.tsv",
    "markers": TESTDATA / "genotypes.tsv",
    "covariates": TESTDATA / "covariates.tsv",
    "gene_positions": TESTDATA / "genes.tsv",
    "marker_positions": TESTDATA / "markers.tsv",
}
# The columns that follow from the FDR, and so depend on a run's other genes.
ACROSS_GENES = ["q_mean", "q_variance", "q_gxe", "q_dependence", "q_gene", "q_locus", "p_threshold"]
NULL_GENES = 1200
HETQTL = [sys.executable, "-m", "hetqtl"]


def words(**options):
    """Keywords as a command line. None leaves an option out; a list repeats it."""
    line = []
    for name, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            if item is not None:
                line += ["--" + name.replace("_", "-")] + [str(item)] * (item is not True)
    return line


def invoke(*arguments):
    """The command line in this process, which saves starting Python for each of many cases."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            app([str(word) for word in arguments], prog_name="hetqtl")
        except SystemExit as stop:
            code = stop.code
        except (InputError, RunError) as error:
            code = 2 if isinstance(error, InputError) else 1
            print(error, file=err)
    return SimpleNamespace(returncode=code, stdout=out.getvalue(), stderr=err.getvalue())


def spawn(*arguments, **settings):
    command = [*HETQTL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **settings)


def fit(out, **options):
    """A run on the simulated set, with any of its files replaced."""
    result = invoke("fit", *words(**FILES | {"out": out, "jobs": 1} | options))
    assert result.returncode == 0, result.stderr
    return None if "shard" in options else load_run(out)


def refusal(out, command="fit", **options):
    result = invoke(command, *words(**FILES | {"out": out} | options))
    assert result.returncode == 2, result.stderr
    return result.stderr


def study_of(genes, markers, **settings):
    """Keywords are the other inputs, and options."""
    inputs = {name: settings.pop(name) for name in [*settings] if name in Inputs.__annotations__}
    study = load_study(Inputs(genes=genes, markers=markers, **inputs), Options(**settings))
    study.genotypes.stage(study.reader.order)
    return study


def markers_of(markers, samples, **settings):
    """As a study of these samples reads them."""
    values = np.random.default_rng(0).normal(size=len(samples))
    genes = pd.DataFrame({"g": values}, pd.Index(samples, name="sample"))
    return study_of(genes, markers, **settings).genotypes


def table(name):
    return pd.read_csv(TESTDATA / f"{name}.tsv", sep="\t", index_col=0)


def saved(frame, path, **settings):
    frame.to_csv(path, **{"sep": "\t", "na_rep": "NA"} | settings)
    return path


def table_bytes(folder):
    tables = {path.name: path.read_bytes() for path in Path(folder).glob("*.tsv")}
    assert "genes.tsv" in tables
    return tables


def own_rows(run, table, name):
    """A gene's rows, in the columns that no other gene can change."""
    rows = getattr(run, table).drop(columns=ACROSS_GENES, errors="ignore")
    return rows[rows["gene"] == name].reset_index(drop=True)


def assert_same_gene(name, one, other, sets=True):
    for table in ["genes", "coefficients"] + ["credible_sets"] * sets:
        rows = (own_rows(run, table, name) for run in (one, other))
        pd.testing.assert_frame_equal(*rows, check_exact=True)


def assert_shards_agree(out, whole, **options):
    for shard in ("2/2", "1/2"):
        fit(out, shard=shard, **options)
    assert invoke("merge", out).returncode == 0
    assert table_bytes(out) == table_bytes(whole.path)


def assert_within(what, value, low=-np.inf, high=np.inf):
    """The bounds are excluded. `make verify` shows what is printed."""
    sides = {"over": low, "under": high}
    bounds = [f"{side} {bound:.3g}" for side, bound in sides.items() if np.isfinite(bound)]
    print(f"{what}: {value:.3g}, which must be {' and '.join(bounds)}")
    assert low < value < high, what


def assert_error_rate(errors, what="The error rate"):
    """Of 5%. With this many, a true rate of 9% would pass less than once in a hundred times."""
    assert len(errors) >= NULL_GENES
    assert_within(what, np.mean(errors), 0.025, 0.07)


def assert_null_p_values(p):
    assert_error_rate(p < 0.05, f"{p.name} under 0.05")
    assert_null_tail(p)


def assert_null_tail(p):
    """Where an FDR is decided. Chance breaks a bound once in 1,000."""
    for level in (0.01, 0.001, 0.0001):
        most = stats.binom.isf(0.001, len(p), level)
        assert_within(f"Genes with {p.name} under {level}", np.sum(p < level), high=most + 1)


def gene(seed, n=120, p=40, mean=(1.5, -1.2), variance=0.0):
    """Mean loci at markers 5 and 25, and a variance locus at 15."""
    random = np.random.default_rng(seed)
    x = linked_genotypes(random, n, random.uniform(0.25, 0.5, p))
    noise = np.exp(variance * (x[:, 15] - x[:, 15].mean()) / 2) * random.standard_normal(n)
    return 3 + x[:, [5, 25]] @ mean + noise, x


def problem_of(y, x, ploidy=0):
    posed = gene_of(y, x, ploidy)
    return posed.problem(), posed.design


def problem(seed, **settings):
    return problem_of(*gene(seed, **settings), ploidy=2)[0]


def outside(variable, *parts):
    """A path under HETQTL_DATA or HETQTL_REFERENCE; without it, the test skips."""
    path = Path(os.environ.get(variable) or "/nonexistent", *parts).absolute()
    if not path.exists():
        pytest.skip(f"needs {'/'.join(parts)} in {variable}")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name}")


def run_in(folder, command):
    """Another program's command line. PLINK would otherwise reserve half the memory."""
    name, *options = command.split()
    limits = ["--memory", "1000"] * name.startswith("plink")
    subprocess.run([program(name), *options, *limits], cwd=folder, check=True, capture_output=True)


def written_by_rqtl(folder, script, *arguments):
    if subprocess.run([program("Rscript"), "-e", "library(qtl)"], capture_output=True).returncode:
        pytest.skip("needs R/qtl")
    (folder / "write.R").write_text(script)
    subprocess.run(["Rscript", "write.R", *arguments], cwd=folder, check=True, capture_output=True)
    return folder


def python(folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout
