import shutil

import numpy as np
import pytest
from helpers import FILES, fit, invoke, refusal, table_bytes, words

from hetqtl import InputError
from hetqtl.io.shard_cache.genotypes import SharedGenotypes
from hetqtl.run import worker
from hetqtl.run.shards import Shard, assign, parse_shard

SOME = ["gene01", "gene02", "gene03"]


def slurm(index, first, last):
    return {
        f"SLURM_ARRAY_TASK_{k}": str(v) for k, v in (("ID", index), ("MIN", first), ("MAX", last))
    }


@pytest.mark.parametrize("total", [3, 40])
def test_shards_in_any_order_give_the_same_bytes(tmp_path, baseline, total):
    for number in np.random.default_rng(0).permutation(total) + 1:
        fit(tmp_path, shard=f"{number}/{total}")
    assert not (tmp_path / "genes.tsv").exists()
    assert invoke("merge", tmp_path).returncode == 0
    assert table_bytes(tmp_path) == table_bytes(baseline.path)


def test_a_cis_shard_reads_only_its_own_markers(tmp_path, monkeypatch):
    whole, asked, read = fit(tmp_path / "whole", cis_window=100_000), set(), SharedGenotypes.read
    monkeypatch.setattr(SharedGenotypes, "read", lambda self, m: asked.update(m) or read(self, m))
    fit(tmp_path / "parts", cis_window=100_000, shard="2/2")
    assert min(asked) == 150  # the second chromosome; only the first shard looks for relatives
    fit(tmp_path / "parts", cis_window=100_000, shard="1/2")
    invoke("merge", tmp_path / "parts")
    assert table_bytes(tmp_path / "parts") == table_bytes(whole.path)


def test_merge_names_missing_shards_as_the_array_numbers_them(tmp_path, monkeypatch):
    for index in (0, 2, 6):
        for name, value in slurm(index, 0, 6).items():
            monkeypatch.setenv(name, value)
        fit(tmp_path, shard="auto")
    result = invoke("merge", tmp_path)
    assert result.returncode == 2
    assert "sbatch --array=1,3-5" in result.stderr
    for index in (1, 3, 4, 5):
        for name, value in slurm(index, 1, 5).items():
            monkeypatch.setenv(name, value)
        fit(tmp_path, shard="auto")
    assert invoke("merge", tmp_path).returncode == 0


def test_one_shard_may_go_first(tmp_path, monkeypatch):
    for index, first, last in ((1, 1, 1), (2, 2, 3), (3, 2, 3)):
        for name, value in slurm(index, first, last).items():
            monkeypatch.setenv(name, value)
        fit(tmp_path, shard="auto/3" if index == 1 else "auto", gene=SOME)
        done = sorted(path.name for path in tmp_path.glob("checkpoint/*.done"))
        assert done == [f"shard-{number + 1}.done" for number in range(index)]
    assert invoke("merge", tmp_path).returncode == 0


def test_a_shard_with_a_failed_gene_is_not_marked_done(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "analyse", lambda *_: 1 / 0)
    assert invoke("fit", *words(**FILES, out=tmp_path, gene=SOME, shard="1/2", jobs=1)).returncode
    assert [path.suffix for path in tmp_path.glob("checkpoint/shard-*")] == [".journal"]


def test_shards_in_folders_of_their_own(tmp_path):
    whole, folders = fit(tmp_path / "whole", gene=SOME), [tmp_path / name for name in "abc"]
    for number, folder in enumerate(folders, 1):
        fit(folder, shard=f"{number}/3", gene=SOME)
    fit(tmp_path / "other", shard="3/3", gene=SOME, seed=5)
    for last, message in {"other": "--seed", "nowhere": "holds no shard", "b": "3"}.items():
        result = invoke("merge", *folders[:2], tmp_path / last, "--out", tmp_path / "all")
        assert (result.returncode, message in result.stderr) == (2, True)
    for out, options in ((tmp_path / "all", ["--out", tmp_path / "all"]), (folders[2], [])):
        assert invoke("merge", *folders[::-1], *options).returncode == 0
        assert table_bytes(out) == table_bytes(whole.path)
    assert (folders[0] / "checkpoint/shard-1.journal").exists()


def test_shards_of_another_run_are_refused(tmp_path):
    fit(tmp_path / "a", shard="1/2", gene=["gene01", "gene02"])
    message = refusal(tmp_path / "a", shard="2/2", gene=["gene01", "gene02"], seed=5)
    assert "--seed was 1, now 5" in message
    fit(tmp_path / "b", shard="2/2", gene=["gene01", "gene02"], covariates=None)
    shutil.copy(tmp_path / "b/checkpoint/shard-2.journal", tmp_path / "a/checkpoint")
    result = invoke("merge", tmp_path / "a")
    assert (result.returncode, "--covariates changed" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("text", "variables", "shard"),
    [
        ("auto", slurm(0, 0, 9), Shard(1, 10, 0)),
        ("auto", slurm(10, 1, 10), Shard(10, 10)),
        ("auto", {"SGE_TASK_ID": "3", "SGE_TASK_FIRST": "1", "SGE_TASK_LAST": "8"}, Shard(3, 8)),
        ("auto", {"LSB_JOBINDEX": "2", "LSB_JOBINDEX_END": "4"}, Shard(2, 4)),
        ("auto/6", {"PBS_ARRAY_INDEX": "5"}, Shard(5, 6)),
        ("auto/6", {"PBS_ARRAYID": "6"}, Shard(6, 6)),
    ],
)
def test_array_variables(text, variables, shard):
    assert parse_shard(text, variables) == shard


@pytest.mark.parametrize("text", ["0/3", "4/3", "3", "a/b", "auto"])
def test_bad_shards(text):
    with pytest.raises(InputError, match="--shard"):
        parse_shard(text, {})


def test_shards_are_balanced_by_work():
    random = np.random.default_rng(0)
    starts, sizes = (
        np.sort(random.integers(0, 10**6, 2000)),
        np.geomspace(500, 20_000, 2000).astype(int),
    )
    work = np.bincount(assign(np.column_stack([starts, starts + sizes]), 10), sizes)[1:]
    assert work.max() < 1.3 * work.min()
