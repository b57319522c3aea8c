"""The promises to users, against the first release itself, taken from the repository's history."""

import json
import shutil

import pandas as pd
import pytest
from helpers import FILES, ROOT, fit, invoke, python, refusal, saved, table, words

from hetqtl import load_run

GENES = [f"gene0{number}" for number in range(1, 7)]
# Prints the public names with their parameters and defaults, and every command's options.
INTERFACE = """
import inspect, json, hetqtl, typer
from hetqtl.cli.app import app
found = {}
for name in hetqtl.__all__:
    thing = getattr(hetqtl, name)
    found[name] = [each for each in dir(thing) if not each.startswith("_")]
    if inspect.isfunction(thing):
        parameters = enumerate(inspect.signature(thing).parameters.values())
        found[name] += [
            f"{p.name}={p.default}" + f" at {place}" * (p.kind is not p.KEYWORD_ONLY)
            for place, p in parameters
        ]
for name, command in typer.main.get_command(app).commands.items():
    found["hetqtl " + name] = [flag for option in command.params for flag in option.opts]
print(json.dumps(found))
"""


def test_its_names_and_options_are_all_still_there(release):
    then, now = (json.loads(python(folder, "-c", INTERFACE)) for folder in (release, ROOT))
    assert {name: set(kept) - set(now[name]) for name, kept in then.items()} == {
        name: set() for name in then
    }


@pytest.mark.long
def test_its_runs_open_merge_and_go_on(release, tmp_path):
    """One test, because the release compiles its kernels afresh."""
    expression = table("expression").loc[GENES]
    both = expression.add_suffix("_a").join(expression[::-1].set_axis(GENES).add_suffix("_b"))
    (tmp_path / "map.tsv").write_text("".join(f"{name}\t{name[:-2]}\n" for name in both))
    files = {"genes": saved(both, tmp_path / "e.tsv"), "sample_map": tmp_path / "map.tsv"}
    shards, theirs, ours, half = (tmp_path / name for name in ("shards", "theirs", "ours", "half"))
    for shard in ("1/2", "2/2"):
        python(release, "-m", "hetqtl", "fit", *words(**FILES | files, out=shards, shard=shard))
    for copy in (theirs, ours, half):
        shutil.copytree(shards, copy)
    python(release, "-m", "hetqtl", "merge", theirs)

    old = load_run(theirs)
    assert old.genes["heritability"].isna().all()
    assert f"with {len(GENES)} gene plots" in invoke("report", theirs).stderr
    assert invoke("plot", theirs, "--gene", "gene04").returncode == 0
    assert "already holds" in invoke("fit", *words(**FILES | files, out=theirs, shard="1/2")).stderr

    assert invoke("merge", ours).returncode == 0
    for name in ("genes", "coefficients", "interactions"):
        lines = [(folder / f"{name}.tsv").read_text().splitlines() for folder in (theirs, ours)]
        assert all(f"{new}\t".startswith(f"{line}\t") for line, new in zip(*lines, strict=True))

    (half / "checkpoint/shard-2.journal").unlink()
    assert "--variance-covariates was False" in refusal(
        half, shard="2/2", variance_covariates=True, **files
    )
    said = invoke("fit", *words(**FILES | files, out=half, shard="2/2", overwrite=True)).stderr
    assert "begun by hetqtl 0.1.0" in said
    assert "--no-variance-covariates" in said
    assert invoke("merge", half).returncode == 0
    resumed, kept = load_run(half), ["gene", "n_samples", "p_mean", "p_variance", "n_mean"]
    pd.testing.assert_frame_equal(resumed.genes[kept][:3], old.genes[kept][:3], check_exact=True)
    assert "begun by hetqtl 0.1.0" in resumed.info["notes"][-1]
    (tmp_path / "last.txt").write_text("\n".join(both.columns[200:]))
    as_then = {"no_variance_covariates": True, "gene_test": "max"}
    nearest = fit(tmp_path / "nearest", samples=tmp_path / "last.txt", **as_then, **files)
    pd.testing.assert_frame_equal(
        resumed.genes[kept][3:], nearest.genes[kept][3:], check_exact=True
    )
