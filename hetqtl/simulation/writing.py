"""Write a simulated design as ordinary input files, with the truth beside them."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl.errors import InputError
from hetqtl.io.results.files import write_frame
from hetqtl.simulation import designs
from hetqtl.simulation.cross import MICE, Cross
from hetqtl.simulation.eqtl import eqtl_study, matrix, numbered

Files = dict[str, pd.DataFrame]
TRUTH = ["gene", "component", "term", "effect"]


def _cross(random: Generator, model: str = "epistatic", case: int = 4, genes: int = 1) -> Files:
    """Draw traits in the F2 cross. Only some of the truth's markers are among the genotypes."""
    cross, samples = Cross.drawn(random), numbered("mouse", MICE)
    markers, names = np.array(numbered("m", len(cross.cm))), numbered("trait", genes)
    traits = [cross.trait(random, model, case) for _ in names]
    truth = [
        (name, "mean", markers[locus], effect)
        for name, (_, loci, effects) in zip(names, traits, strict=True)
        for locus, effect in zip(loci, effects, strict=True)
        if effect
    ]
    seen = cross.observed
    positions = {"chrom": cross.chromosome + 1, "pos": np.ceil(cross.cm * 2e6)}  # 2 Mb a cM
    return {
        "expression": matrix("gene", names, samples, np.array([y for y, _, _ in traits])),
        "genotypes": matrix("marker", markers[seen].tolist(), samples, cross.genotypes.T[seen]),
        "markers": pd.DataFrame({"marker": markers} | positions),
        "truth": pd.DataFrame(truth, columns=TRUTH),
    }


def _files(data: designs.Simulated) -> Files:
    samples, names = numbered("S", len(data.y)), numbered("x", data.x.shape[1])
    truth = [
        ("trait", component, names[j], effects[j])
        for component, effects in (("mean", data.mean), ("variance", data.variance))
        for j in np.flatnonzero(effects)
    ] + [("trait", "outlier", samples[i], np.nan) for i in data.outliers]
    files = {
        "expression": matrix("gene", ["trait"], samples, data.y[None]),
        "predictors": matrix("marker", names, samples, data.x.T),
        "truth": pd.DataFrame(truth, columns=TRUTH),
    }
    if data.thresholds is not None:
        lower, upper = (c if np.isfinite(c) else np.nan for c in data.thresholds)
        files["thresholds"] = pd.DataFrame({"trait": ["trait"], "lower": lower, "upper": upper})
    return files


DESIGNS: dict[str, Callable[..., Files | designs.Simulated]] = {
    "eqtl": eqtl_study,
    "hhr": designs.hhr_predictors,
    "hhr-outliers": designs.hhr_outliers,
    "hhr-tails": designs.hhr_tails,
    "hippo": designs.hippo_variance_only,
    "composite": designs.composite,
    "mgap": _cross,
    "eps": designs.extreme_sampling,
}


def write_simulation(
    design: str, settings: Sequence[str], seed: int, folder: Path, overwrite: bool
) -> list[str]:
    """Draw one of the `DESIGNS` with this `seed`, and write its tables as TSV files in `folder`.

    `settings` are the design's arguments, each as "name=value". An existing file is an `InputError`
    unless `overwrite` is true. Returns the names of the files.
    """
    if design not in DESIGNS:
        raise InputError(f"There is no design {design!r}; choose from {', '.join(DESIGNS)}.")
    values = _parsed(design, settings)
    try:
        with np.errstate(all="raise", under="ignore"):
            made = DESIGNS[design](np.random.default_rng(seed), **values)
    except (ValueError, ArithmeticError, IndexError) as error:
        raise InputError(f"{design} cannot be drawn with {', '.join(settings)}: {error}.") from None
    files = made if isinstance(made, dict) else _files(made)
    paths = {folder / f"{name}.tsv": frame for name, frame in files.items()}
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]}: exists. Choose another --out, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, frame in paths.items():
        write_frame(frame, path)
    return [path.name for path in paths]


def _parsed(design: str, settings: Sequence[str]) -> dict[str, Any]:
    _, *parameters = inspect.signature(DESIGNS[design]).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    values = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        try:
            values[name] = type(defaults[name])(text)
        except (KeyError, ValueError):
            known = ", ".join(f"{name}={value}" for name, value in defaults.items())
            raise InputError(f"--set {setting} does not fit {design}, which has {known}.") from None
        if isinstance(values[name], int) and values[name] < 1:
            raise InputError(f"--set {setting}: it must be at least 1.")
    return values
