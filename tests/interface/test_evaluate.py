import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, invoke, refusal, saved, spawn, table, words

from hetqtl import Options, fit_gene, load_run
from hetqtl.errors import RunError
from hetqtl.run import processes
from hetqtl.run.folder import EVALUATION_TABLES


def read(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def test_scores_are_those_of_a_fit_that_never_saw_the_test_samples(tmp_path):
    genotypes = table("genotypes").fillna(0)
    files = {"genes": FILES["genes"], "markers": saved(genotypes, tmp_path / "g.tsv")}
    options = {"gene": "gene04", "compare": "lasso:cv", "screen": 20, "k_fold": 3, "jobs": 1}
    assert invoke("evaluate", *words(**files, **options, out=tmp_path)).returncode == 0
    held_out, y = read(tmp_path, "held_out"), table("expression").loc["gene04"]
    assert sorted(held_out["sample"]) == list(y.index)
    for split, error in read(tmp_path, "splits").set_index("split")["test_error"].items():
        test = held_out["sample"][held_out["split"] == split]
        found = fit_gene(
            y.drop(test), genotypes.T.drop(test), Options(method="lasso", tune="cv", screen=20)
        )
        assert error == pytest.approx(
            np.mean((y[test] - found.predict_mean(genotypes.T.loc[test])) ** 2)
        )


def test_a_variance_model_wins_on_likelihood_whatever_the_jobs(tmp_path):
    options = FILES | {
        "gene": "gene06",
        "compare": ["hhr", "lasso"],
        "splits": 9,
        "variance": "both",
    }
    assert (
        "hhr:calibrated" in invoke("evaluate", *words(**options, jobs=1, out=tmp_path / "a")).stdout
    )
    spawn("evaluate", *words(**options, jobs=2, out=tmp_path / "b"))
    medians = read(tmp_path / "a", "evaluation")
    pd.testing.assert_frame_equal(medians, read(tmp_path / "b", "evaluation"))
    assert medians["neg_log_likelihood"][0] < medians["neg_log_likelihood"][1]
    assert (medians["test_error_se"] > 0).all()
    assert "holds an evaluation" in refusal(tmp_path / "a", "evaluate")


SMALL = FILES | {"gene": ["gene02", "gene06"], "compare": ["hhr", "lasso"], "splits": 2, "jobs": 1}


def evaluated(out, **options):
    result = invoke("evaluate", *words(**SMALL | options, out=out))
    assert result.returncode == 0, result.stderr
    return result


def tables_in(folder):
    return [(folder / f"{name}.tsv").read_bytes() for name in EVALUATION_TABLES]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return evaluated(out := tmp_path_factory.mktemp("whole")).stdout, tables_in(out)


def test_shared_loci_are_those_of_fits_to_all_the_samples(tmp_path):
    genes = ["gene04", "gene06"]
    said = evaluated(tmp_path, gene=genes, compare=["hhr", "lasso", "ridge"]).stderr
    shared = read(tmp_path, "shared_loci")
    assert (
        set(shared["method"])
        == set(shared["other_method"])
        == {"hhr:calibrated", "lasso:calibrated"}
    )
    own = shared.query("method == 'hhr:calibrated'")
    loci = fit(tmp_path / "fit", gene=genes).coefficients
    key = ["gene", "component", "term"]
    assert own[key].to_numpy().tolist() == loci[key].to_numpy().tolist()
    assert (
        own["shared"].tolist()
        == (own["r2"] >= 0.5).tolist()
        == (own["component"] == "mean").tolist()
    )
    assert "of which lasso:calibrated shares 0." in said


def test_an_interrupted_evaluation_keeps_its_scores_and_resumes(tmp_path, monkeypatch, whole):
    def cut_short(worker, batches, jobs):
        yield from worker(batches[0][:1])
        raise RunError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(processes, "in_processes", cut_short)
        assert invoke("evaluate", *words(**SMALL, out=tmp_path)).returncode == 1
    assert read(tmp_path, "splits-unfinished")["status"].tolist() == ["ok", "ok"]
    assert "Resuming: 1 of 4 is done" in (resumed := evaluated(tmp_path)).stderr
    assert (resumed.stdout, tables_in(tmp_path)) == whole
    left = {path.stem for path in tmp_path.iterdir()}
    assert left == set(EVALUATION_TABLES)
    assert "already holds" in (again := evaluated(tmp_path)).stderr
    assert again.stdout == whole[0]


def test_shards_merge_to_the_same_evaluation_beside_a_run(tmp_path, whole):
    run = fit(tmp_path, gene="gene01")
    evaluated(tmp_path, shard="2/2")
    assert "sbatch --array=1" in invoke("merge", tmp_path).stderr
    for change, said in (({"trim": 0.1}, "--trim was"), ({"variance": "both"}, "--variance was")):
        assert said in refusal(tmp_path, "evaluate", **SMALL | change, shard="1/2")
    evaluated(tmp_path, shard="1/2")
    assert (invoke("merge", tmp_path).stdout, tables_in(tmp_path)) == whole
    evaluated(tmp_path, splits=1, overwrite=True)
    assert load_run(tmp_path).info == run.info


def test_a_contenders_own_option_is_part_of_the_evaluation(tmp_path):
    given = {"compare": ["lasso", "hhr"], "splits": 1}
    evaluated(tmp_path, **given, shard="1/2")
    assert "--compare was" in refusal(
        tmp_path, "evaluate", **SMALL | given, variance="both", shard="2/2"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare": "lasso", "variance": "both"}, "No method in --compare uses --variance"),
        ({"compare": "ridge:bic"}, "choose from gcv"),
        ({"train_size": 200}, "leaves none"),
        ({"k_fold": 3, "splits": 3}, "give one"),
    ],
)
def test_bad_options(tmp_path, options, message):
    assert message in refusal(tmp_path, "evaluate", **options)
