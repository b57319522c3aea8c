"""Scratch copies are small and lose nothing, and binary files are read as their programs do."""

import errno
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, invoke, markers_of, saved, words

from hetqtl.io import store
from hetqtl.io.inputs.formats import open_markers
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore

SHAPE = (700, 101)
DRAWS = {
    "calls": lambda random: random.choice([0, 1, 2, np.nan, -0.0, -9], SHAPE),
    "dosages": lambda random: random.uniform(0, 2, SHAPE).round(4),
    "continuous": lambda random: random.standard_normal(SHAPE),
}


@pytest.fixture(autouse=True)
def _everything_is_large(monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES_IN_MEMORY", 20_000)
    monkeypatch.setattr(store, "BYTES_PER_WRITE", 5000)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("kinds", "size"),
    [
        (["calls"], 1),
        (["calls", "dosages"], 2),
        (["calls", "dosages", "continuous", "calls"], None),
    ],
)
def test_a_copy_widens_as_it_must_and_keeps_every_bit(kinds, size, dtype):
    random, copy = np.random.default_rng(0), RowStore(SHAPE[1], dtype)
    values = np.concatenate([DRAWS[kind](random) for kind in kinds]).astype(dtype).astype(float)
    for block in np.array_split(values, 90):
        copy.append(block)
    assert copy.finish()._file.stat().st_size == values.size * (size or np.dtype(dtype).itemsize)
    rows, columns = np.r_[5:40, len(values) - 1, 7, 7], np.array([100, 3, 4])
    assert copy.take(rows, 0).tobytes() == values[rows].tobytes()
    assert copy.take(columns, 1).tobytes() == values.T[columns].tobytes()
    copy.transpose()
    copy.load()
    assert copy.take(columns, 0).tobytes() == values.T[columns].tobytes()


@pytest.mark.parametrize("samples_in", ["rows", "columns"])
@pytest.mark.parametrize("name", ["g.tsv", "g.parquet"])
def test_a_large_matrix_has_its_coding_found(tmp_path, name, samples_in):
    values = np.random.default_rng(0).choice([1, 2, -9], (300, 30))
    frame = pd.DataFrame(values).rename(index="m{}".format, columns="s{}".format)
    frame = frame.T if samples_in == "rows" else frame
    saved(frame, tmp_path / name) if name == "g.tsv" else frame.to_parquet(tmp_path / name)
    genotypes = markers_of(tmp_path / name, [f"s{j}" for j in range(30)]).parts[0]
    assert (genotypes.coding.description, genotypes.store.stored_as) == ("1/2, -9 missing", "u1")
    expected = np.where(values < 0, np.nan, values - 1)
    np.testing.assert_array_equal(genotypes.read(np.arange(300)), expected)


def test_a_full_scratch_folder_is_named(tmp_path, monkeypatch):
    def full(path, mode="r", *more, **settings):
        if path.suffix == ".rows":
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *more, **settings)

    opened = Path.open
    monkeypatch.setattr(Path, "open", full)
    result = invoke("fit", *words(**FILES, out=tmp_path))
    assert result.returncode == 1
    assert result.stderr.startswith(tempfile.gettempdir())
    assert "(No space left on device). Set TMPDIR" in result.stderr


@pytest.mark.parametrize("samples", [8, 9, 11])
def test_a_bed_is_read_as_bed_reader_wrote_it(tmp_path, samples):
    from bed_reader import to_bed

    values = np.random.default_rng(0).choice([0, 1, 2, np.nan], (60, samples))
    to_bed(tmp_path / "g.bed", values.T)
    genotypes = pickle.loads(pickle.dumps(open_markers(tmp_path / "g.bed", Rules("markers"))))
    for markers in (np.arange(60), np.r_[59, 3:9, 3], np.arange(0)):
        np.testing.assert_array_equal(genotypes.read(markers), values[markers], strict=True)
