"""What shards share is made once, and never taken when it is stale or damaged."""

import errno
import fcntl
import os
import pickle
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest
from helpers import FILES, fit, invoke, program, refusal, saved, table, table_bytes

from hetqtl import InputError, Options
from hetqtl.io import store
from hetqtl.io.shard_cache.store import SharedWork, remove_shared
from hetqtl.io.states import FileStates
from hetqtl.prepare.kinship import MarkerKinship
from hetqtl.prepare.load import shared_study as sharing
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.relatedness import Spectrum
from hetqtl.run import identity
from hetqtl.settings import Inputs

CIS = {"cis_window": 100_000, "method": "marginal"}
ARRAYS = {
    "by column": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
    "strided": np.arange(9, dtype=np.int8)[::2],
    "empty": np.empty((0, 4)),
    "text": np.array("één"),
}


def never(*_, **__):
    raise AssertionError("done again")


def entries(out):
    return sorted((out / "checkpoint/shared").glob("*.shared"))


def merged(out):
    assert invoke("merge", out).returncode == 0
    return table_bytes(out)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return table_bytes(fit(tmp_path_factory.mktemp("whole"), **CIS).path)


@pytest.fixture(scope="module")
def genotype_files(tmp_path_factory):
    folder, places = tmp_path_factory.mktemp("genotypes"), table("markers")
    counts = table("genotypes").fillna(3).astype(int)
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t" + "\t".join(counts.columns)]
    for name, row in counts.iterrows():
        alt, calls = "T,C" if name == "snp002" else "T", np.array(["0/0", "0/1", "1/1", "./."])[row]
        site = [*map(str, places.loc[name, ["chrom", "pos"]]), name, "G", alt, *"...", "GT"]
        lines.append("\t".join([*site, *calls]))
    (folder / "g.vcf").write_text("\n".join(lines) + "\n")
    (folder / "unusual.vcf").write_text("\n".join(lines))
    saved(counts.T.replace(3, -9).rename(columns={"snp001": "één"}), folder / "rows.tsv")
    return folder


def test_arrays_are_made_once_and_come_back_as_they_were(tmp_path):
    made = []

    def make():
        made.append(time.sleep(0.05))
        return ARRAYS

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: SharedWork(tmp_path).arrays("a/b", make), range(3)))
    assert len(made) == 1
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(results[2][name], array, strict=True)
    assert np.isfortran(results[2]["by column"])
    for other in (SharedWork(), SharedWork(tmp_path / "unseen"), SharedWork(tmp_path, "0" * 16)):
        assert other.arrays("a/b", dict) == {}
    with pytest.raises(TypeError, match="objects"):
        SharedWork(tmp_path).arrays("c", lambda: {"names": np.array(["a"], dtype=object)})


def test_any_damaged_byte_is_noticed_even_without_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    shared, rows = SharedWork(tmp_path), np.arange(12, dtype=np.uint8).reshape(4, 3)
    for read in (
        lambda: shared.arrays("a", lambda: {"rows": rows})["rows"],
        lambda: shared.rows("b", np.arange(4), 3, lambda: [rows[:1], rows[1:]]),
    ):
        read()
        (file,) = tmp_path.glob("*.shared")
        sound = file.read_bytes()
        flips = [sound[:j] + bytes([byte ^ 1]) + sound[j + 1 :] for j, byte in enumerate(sound)]
        for damaged in (*flips, b"", sound[:-1], bytes(len(sound)), sound[7:] + sound[:7]):
            file.write_bytes(damaged)
            assert (read().tolist(), file.read_bytes()) == (rows.tolist(), sound)
        file.unlink()


def test_nothing_is_published_half_made_or_from_a_changing_input(tmp_path):
    (file := tmp_path / "input").write_text("a")
    shared = SharedWork(tmp_path, inputs=FileStates([file]))

    def blocks(then):
        yield np.zeros((1, 3), np.uint8)
        then()

    with pytest.raises(AssertionError):
        shared.rows("a", np.arange(1), 3, lambda: blocks(never))
    with pytest.raises(InputError, match="input: changed"):
        shared.rows("a", np.arange(1), 3, lambda: blocks(lambda: file.write_text("ab")))
    assert not list(tmp_path.glob("*.shared"))
    (tmp_path / f".{shared.key}-{shared.key}.shared.{'0' * 32}.partial").touch()  # from a kill
    remove_shared(tmp_path)
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("name", ["rows.tsv", "g.vcf", "unusual.vcf", "g.bed", "g.pgen"])
def test_a_shard_has_the_study_that_one_run_loads(tmp_path, monkeypatch, genotype_files, name):
    if kind := {"g.bed": "--make-bed --max-alleles 2", "g.pgen": "--make-pgen"}.get(name):
        command = [program("plink2"), "--vcf", "g.vcf", *kind.split(), "--out", "g"]
        subprocess.run([*command, "--memory", "700"], cwd=genotype_files, check=True)
    monkeypatch.setattr(store, "MOST_BYTES_IN_MEMORY", 100_000)
    inputs = Inputs(**FILES | {"markers": genotype_files / name})
    options = Options(cis_window=100_000, decoy=1, hidden_factors="2")
    loaded, shared = load_study(inputs, options), SharedWork(tmp_path)
    sharing.shared_study(inputs, options, shared)
    monkeypatch.setattr(sharing, "load_study", pytest.fail)
    taken = sharing.shared_study(inputs, options, shared)
    for part in {spec.name for spec in fields(loaded)} - {"reader", "shared"}:
        ours, theirs = (getattr(study, part) for study in (taken, loaded))
        np.testing.assert_equal(
            *((vars(ours), vars(theirs)) if part == "transform" else (ours, theirs))
        )
    np.testing.assert_array_equal(taken.reader.order, order := loaded.reader.order, strict=True)
    np.testing.assert_equal(*(vars(study.genotypes.sites.take(order)) for study in (taken, loaded)))
    for study in (taken, loaded):
        study.genotypes.stage(order[::2])
    expected = loaded.genotypes.read(order[::2])
    np.testing.assert_array_equal(taken.genotypes.read(order[::2]), expected)
    taken.genotypes.make_portable()  # as for Dask, whose workers may not see the folder
    remove_shared(tmp_path)
    sent = pickle.loads(pickle.dumps(taken))
    np.testing.assert_array_equal(sent.genotypes.read(order[::2]), expected)


def test_later_shards_repeat_nothing(tmp_path, monkeypatch):
    counts = np.exp(table("expression").apply(lambda row: row - row.mean(), axis=1) / 3) * 200
    genes = saved(counts.round(), tmp_path / "counts.tsv")
    options = CIS | {"genes": genes, "transform": "counts", "hidden_factors": 2, "kinship": "auto"}
    expected = table_bytes(fit(tmp_path / "whole", **options).path)
    monkeypatch.setattr(identity, "SETTLED_SECONDS", 0)
    for number in (1, 6):  # one on each chromosome
        fit(tmp_path / "parts", shard=f"{number}/6", **options)
    monkeypatch.setattr(sharing, "load_study", never)
    monkeypatch.setattr(identity, "_content", never)
    monkeypatch.setattr(MarkerKinship, "_products", never)
    monkeypatch.setattr(Spectrum, "of", never)
    for number in range(2, 6):
        fit(tmp_path / "parts", shard=f"{number}/6", **options)
    assert merged(tmp_path / "parts") == expected
    assert not (tmp_path / "parts/checkpoint/shared").exists()


def test_shards_mend_what_is_damaged_and_spare_other_files(tmp_path, whole):
    fit(tmp_path, shard="1/3", **CIS)
    (own := tmp_path / "checkpoint/shared/notes.shared").write_text("mine")
    largest = max(entries(tmp_path), key=lambda file: file.stat().st_size)  # the genotypes
    largest.write_bytes(bytes(largest.stat().st_size))
    fit(tmp_path, shard="2/3", **CIS)
    for file in set(entries(tmp_path)) - {own}:
        file.write_bytes(file.read_bytes()[:100])
    fit(tmp_path, shard="3/3", **CIS)
    assert merged(tmp_path) == whole
    assert list(own.parent.iterdir()) == [own]


def test_an_input_changed_in_place_is_refused_or_read_again(tmp_path, monkeypatch, whole):
    monkeypatch.setattr(identity, "SETTLED_SECONDS", 0)
    file, out, right = tmp_path / "g.tsv", tmp_path / "out", FILES["markers"]
    file.write_bytes(right.read_bytes().replace(b"\t1\t", b"\t2\t"))
    shutil.copystat(right, file)
    fit(out, shard="1/2", markers=file, **CIS)
    before = entries(out)
    shutil.copy2(right, file)  # the same inode, size and modification time
    assert "--markers changed" in refusal(out, shard="2/2", markers=file, **CIS)
    for number in (2, 1):
        fit(out, shard=f"{number}/2", markers=file, overwrite=True, **CIS)
    assert sum(not file.exists() for file in before) == 2  # the old study and its genotypes
    assert merged(out) == whole
