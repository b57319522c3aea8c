"""However a study is written down it has the same loci, and damage ends in a plain message."""

import contextlib
import functools
import gzip
import os
import re

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from random_forms import TRUE_COVARIATES, TRUE_GENOTYPES, TRUTHS, pick, written
from small_study import PLACES, read

import hetqtl

COLUMNS = ["gene", "component", "term", "chrom", "estimate", "se", "p_adjusted", "af"]
SEEDS = range(int(os.environ.get("HETQTL_SEEDS", 40)))
WAYS = int(os.environ.get("HETQTL_WAYS", 4))  # of saving each text again
SCRAPS = [*b'\t,; \n\r"#@-./|:0_\0\xe9']
WORDS = [b"", b"NA", b"id", b"-9", b"1e999", b"inf", b"chr", b"FID", b"9" * 30, "²".encode()]


def long_except(quick):
    """All the seeds, since a stride through them would miss some forms altogether."""
    return [pytest.param(seed, marks=[pytest.mark.long] * (seed not in quick)) for seed in SEEDS]


@functools.cache
def expected(number):
    given = TRUTHS[number] | {"covariates": TRUE_COVARIATES, "marker_positions": PLACES}
    options = hetqtl.Options(transform=given.pop("transform", "none"))
    run = hetqtl.map_genes(given.pop("genes"), TRUE_GENOTYPES, options, **given, jobs=1)
    assert {*run.coefficients["term"]} >= {"m2", "m6", "m7"}
    return run


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_loci_and_effects(tmp_path, seed):
    run, truth = fit(tmp_path / "out", **written(tmp_path, seed)), expected(seed % len(TRUTHS))
    pd.testing.assert_frame_equal(run.coefficients[COLUMNS], truth.coefficients[COLUMNS], rtol=1e-6)
    assert run.genes["gene"].tolist() == truth.genes["gene"].tolist()
    assert run.groups["group"].tolist() == truth.groups["group"].tolist()


def texts_in(folder):
    binary = (".parquet", ".xlsx", ".bed", ".bin", ".bgen", ".bgi")
    for path in sorted(folder.iterdir()):
        if path.suffix not in binary:
            yield path, (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes())


def understood(inputs):
    """All that a fit would take from the files, in an order of its own."""
    seen = read(**inputs)
    study = seen.study
    parts = {
        "genes": seen.expression,
        "markers": seen.genotypes,
        "covariates": pd.DataFrame(study.covariates, study.covariate_names, study.samples),
        "places": pd.DataFrame({"pos": seen.sites.pos}, seen.sites.name),
    }
    if "kinship" in inputs:
        ids = study.samples
        parts["kinship"] = pd.DataFrame(study.relatedness.kinship.matrix(None), ids, ids)
    if "transform" in inputs:
        parts["sizes"] = pd.DataFrame([study.transform.library_sizes], columns=study.samples)
    values = {name: part.stack().dropna().round(6).to_dict() for name, part in parts.items()}
    return values | {"groups": study.groups, "chrom": seen.sites.chrom.tolist()}


def saved_again(text, random):
    """Each way in which a spreadsheet or a person might save a text again."""
    lines = text.splitlines()
    separator = next((each for each in "\t;," if each in lines[-1]), " ")
    rows = [line.split(separator) for line in lines]
    width = max(map(len, rows))

    def joined(rows, by=separator, cell=str, end="\n"):
        return "".join(by.join(map(cell, row)) + end for row in rows)

    def local(cell):
        return re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell)

    padded = [row + [""] * (width - len(row)) for row in rows]
    ways = {
        "Windows": joined(rows, end="\r\n").encode("utf-8-sig"),
        "an old Mac": joined(rows, end="\r").encode(),
        "Unicode text": joined(padded, "\t", end="\r\n").encode("utf-16"),
        "CSV": joined(padded, ",", lambda cell: f'"{cell}"' if "," in cell else cell).encode(),
        "German CSV": joined(padded, ";", local).encode(),
        "German text": joined(padded, "\t", local).encode(),
        "quoted": joined(rows, cell='"{}"'.format).encode(),
        "empty cells": joined([[*row, "", ""] for row in [*padded, [""] * width]]).encode(),
        "whole numbers": joined(rows, cell=lambda cell: cell.removesuffix(".0")).encode(),
        "spaces": joined(rows, f"{separator} ", end=" \n").encode(),
        "aligned": joined(rows, " ", lambda cell: f"{cell or 'NA':>12}").encode(),
        "blank lines": ("\n" + joined(rows) + "\n\n").encode(),
        "no last break": joined(rows)[:-1].encode(),
        "a comment": f"# checked in May\n{text}".encode(),
    }
    return [(name, ways[name]) for name in random.permutation([*ways])[:WAYS]]


@pytest.mark.parametrize("seed", long_except(SEEDS[1::2]))
def test_text_saved_again_gives_the_same_study_or_a_refusal(tmp_path, seed):
    random, inputs, outcomes = np.random.default_rng(seed), written(tmp_path, seed), []
    right = understood(inputs)
    for path, content in texts_in(tmp_path):
        whole = path.read_bytes()
        for way, again in saved_again(content.decode(), random):
            path.write_bytes(again)
            with contextlib.suppress(hetqtl.InputError):
                outcomes.append((path.name, way, understood(inputs) == right))
        path.write_bytes(whole)
    assert {is_right for _, _, is_right in outcomes} == {True}, [o for o in outcomes if not o[2]]


def damaged(content, random):
    lines = content.split(b"\n")
    # The first lines decide the layout, so they are hit most.
    line = min(random.geometric(0.3) - 1, len(lines) - 1)
    text = lines[line]
    start = random.integers(len(text) + 1) // pick(random, [1, 4])
    stop = start + random.integers(4)
    lines[line : line + 1] = pick(
        random,
        [
            [text[:start] + bytes([pick(random, SCRAPS)]) + text[stop:]],
            [text[:start] + pick(random, WORDS) + text[stop:]],
            [text[:start]],
            [text, text],
            [],
        ],
    )
    return b"\n".join(lines[: line + 1] if random.random() < 0.1 else lines)


@pytest.mark.parametrize("seed", long_except(SEEDS[::3]))
def test_damaged_text_gives_a_study_or_one_message(tmp_path, seed):
    random, inputs, messages = np.random.default_rng(seed), written(tmp_path, seed), []
    for path, content in [*texts_in(tmp_path)] * 12:
        whole = path.read_bytes()
        path.write_bytes(damaged(content, random))
        try:
            read(**inputs)
        except hetqtl.InputError as error:
            messages.append(str(error))
        path.write_bytes(whole)
    assert messages
    assert [text for text in messages if "\n" in text or len(text) > 700] == []
