"""The promises to users, against the releases themselves, taken from the repository's history."""

import inspect
import json
import re
import shutil

import pytest
from helpers import FILES, ROOT, assert_same_gene, fit, invoke, python, refusal, saved, table, words

from hetqtl import __version__, load_run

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
    found["hetqtl " + name] = [flag for p in command.params for flag in p.opts + p.secondary_opts]
print(json.dumps(found))
"""


def test_its_names_and_options_are_all_still_there(release):
    then, now = (json.loads(python(folder, "-c", INTERFACE)) for folder in (release, ROOT))
    for name, kept in then.items():
        # A parameter that had to be given may since have gained a default.
        required = {re.sub("=.* at", f"={inspect.Parameter.empty} at", each) for each in now[name]}
        assert set(kept) <= set(now[name]) | required, name


@pytest.mark.long
def test_its_runs_open_merge_and_go_on(release, tmp_path):
    """One test, because the release compiles its kernels afresh."""
    version, expression = release.name, table("expression").loc[GENES]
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
    assert old.genes["heritability"].isna().all() == (version == "0.1.0")
    assert f"with {len(GENES)} gene plots" in invoke("report", theirs, "--plots", 9).stderr
    assert invoke("plot", theirs, "--gene", "gene04").returncode == 0
    gwas = saved(table("markers")[[]].assign(beta=0.1, se=0.1).rename_axis("rsid"), tmp_path / "g")
    for command in (["coloc", "--gwas", gwas], ["weights"], ["export"]):
        assert "6 done" in invoke(*command, theirs, "--out", tmp_path / "later").stderr
    assert "already holds" in invoke("fit", *words(**FILES | files, out=theirs, shard="1/2")).stderr

    assert invoke("merge", ours).returncode == 0
    assert load_run(ours).info["fitted_by"] == {version: len(GENES)}
    assert load_run(ours).info.keys() >= old.info.keys()
    assert_columns_are_kept(theirs, ours)

    (half / "checkpoint/shard-2.journal").unlink()
    as_then = {}
    if version == "0.1.0":
        assert "--variance-covariates was False" in refusal(
            half, shard="2/2", variance_covariates=True, **files
        )
        (last := tmp_path / "last.txt").write_text("\n".join(both.columns[200:]))
        as_then = {"no_variance_covariates": True, "gene_test": "max", "samples": last}
        as_then["no_joint_start"] = True
    said = invoke("fit", *words(**FILES | files, out=half, shard="2/2", overwrite=True)).stderr
    assert f"begun by hetqtl {version}" in said
    assert ("--no-variance-covariates" in said) == bool(as_then)
    assert invoke("merge", half).returncode == 0
    resumed, today = load_run(half), fit(tmp_path / "today", **as_then, **files)
    assert f"begun by hetqtl {version}" in resumed.info["notes"][-1]
    assert resumed.info["fitted_by"] == {version: 3, __version__: 3}
    for name in GENES:
        assert_same_gene(name, resumed, old if name in GENES[:3] else today, sets=not as_then)

    compared = words(**FILES, gene="gene02", compare="hhr", splits=2, jobs=1)
    python(release, "-m", "hetqtl", "evaluate", *compared, "--out", tmp_path / "then")
    assert invoke("evaluate", *compared, "--out", tmp_path / "now").returncode == 0
    assert "holds an evaluation" in invoke("evaluate", *compared, "--out", tmp_path / "then").stderr
    assert_columns_are_kept(tmp_path / "then", tmp_path / "now", rows=1)


def assert_columns_are_kept(theirs, ours, rows=None):
    tables = sorted(theirs.glob("*.tsv"))
    assert len(tables) >= 3
    for path in tables:
        lines = [file.read_text().splitlines()[:rows] for file in (path, ours / path.name)]
        assert all(f"{new}\t".startswith(f"{line}\t") for line, new in zip(*lines, strict=True))
