import shutil

import numpy as np
import pytest
from helpers import fit, invoke, refusal, table_bytes

from hetqtl import InputError
from hetqtl.io.shard_cache.genotypes import SharedGenotypes
from hetqtl.run.shards import Shard, assign, parse_shard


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
