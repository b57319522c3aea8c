"""Find each claimed marker among a run's: itself with its alleles aligned, or else a proxy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import Indices, indices
from hetqtl.downstream.markers import matched_markers, sites_of
from hetqtl.io.genotypes.sites import Sites
from hetqtl.prepare.markers.coding import REASONS
from hetqtl.prepare.markers.predictors import cached_slices
from hetqtl.prepare.study import Study

# The usual least r-squared of a proxy. It is sought among so many shared markers on each side, and
# so many of the best are tried in the run's own samples.
LEAST_R2, NEIGHBOURS, MOST_TRIED = 0.8, 500, 10
# Without named alleles, two studies may count different ones if their frequencies are further apart
# than this, and nearer to adding up to one.
FAR_APART = 0.3


class Counterpart(NamedTuple):
    """The run's marker for a claimed one."""

    number: int = -1  # in genome order; -1 if there is none
    sign: float = 0.0  # 1 if it counts the claim's allele, -1 if the other, and 0 if unknown
    r2: float = np.nan
    is_proxy: bool = False
    message: str = ""
    own_af: float = np.nan  # its frequency in the run, unless it is a proxy


def counterparts(
    claimed: pd.DataFrame, study: Study, source: Callable[[], Study | None]
) -> list[Counterpart]:
    """Return one for each row of `claimed`, which has each marker once.

    `source` loads the study that made the claims, if its genotypes are at hand.
    """
    ours = sites_of(study)
    columns = ("marker", "chrom", "pos", "effect_allele", "other_allele")
    theirs = Sites(*(claimed[name].to_numpy() for name in columns))
    numbers, signs, messages = matched_markers(theirs, ours, study.options.autosomes)
    faults, frequencies = _examined(study, numbers[numbers >= 0])
    found = []
    for number, sign, message, af in zip(numbers, signs, messages, claimed["af"], strict=True):
        if number < 0 or number in faults:
            found.append(Counterpart(message=faults.get(number, message)))
            continue
        gap, mirrored = abs(af - frequencies[number]), abs(1 - af - frequencies[number])
        if sign != sign and gap > max(FAR_APART, 2 * mirrored):
            sign, message = 0.0, "its frequency suggests that the other allele is counted"
        sign = float(np.nan_to_num(sign, nan=1))
        found.append(Counterpart(int(number), sign, 1.0, False, message, frequencies[number]))
    if lacking := [row for row, each in enumerate(found) if each.number < 0]:
        rest, other = claimed.iloc[lacking], source()
        options = _listed(rest, ours) if other is None else _linked(rest, other, study, ours)
        faults = _examined(study, indices([each.number for own in options for each in own]))[0]
        none = "nothing tells its LD" if other is None else f"none has r-squared {LEAST_R2}"
        for row, own in zip(lacking, options, strict=True):
            usable = (each for each in own if each.number not in faults)
            best = next(usable, Counterpart(message=f"no proxy, as {none}"))
            found[row] = best._replace(message=f"{found[row].message}; {best.message}")
    return found


def _examined(study: Study, numbers: Indices) -> tuple[dict[int, str], dict[int, float]]:
    """Return why the run drops those of these markers that it does, and each one's frequency."""
    faults: dict[int, str] = {}
    frequencies: dict[int, float] = {}
    if len(numbers := np.unique(numbers)):
        study.genotypes.stage(study.reader.order[study.designs.needed_for(numbers)])
    for span in cached_slices(len(numbers), len(study.samples)):
        markers = study.designs.chosen(numbers[span])
        frequencies.update(zip(markers.number.tolist(), markers.frequency.tolist(), strict=True))
        for number, reason in zip(markers.number.tolist(), markers.reason.tolist(), strict=True):
            if reason >= 0:
                faults[number] = f"the run drops the marker as {REASONS[reason]}"
    return faults, frequencies


def _listed(claimed: pd.DataFrame, ours: Sites) -> list[list[Counterpart]]:
    """The markers that were identical to each in the source. They may count either allele."""
    names, said = pd.Index(ours.name), "the source lists this proxy, but not its allele's phase"
    return [
        [Counterpart(int(j), 0.0, 1.0, True, said) for j in names.get_indexer(own) if j >= 0]
        for own in claimed["proxies"].str.split(";")
    ]


def _linked(
    claimed: pd.DataFrame, source: Study, study: Study, ours: Sites
) -> list[list[Counterpart]]:
    """The best proxies of each, by their linkage in the `source`'s own samples."""
    theirs = sites_of(source)
    numbers, signs, _ = matched_markers(theirs, ours, study.options.autosomes)
    shared, regions = np.flatnonzero(numbers >= 0), []
    for own in pd.Index(theirs.name).get_indexer(claimed["marker"]).tolist():
        near = shared[max((at := shared.searchsorted(own)) - NEIGHBOURS, 0) : at + NEIGHBOURS]
        regions.append(
            np.append(own, near[(theirs.chrom[near] == theirs.chrom[own]) & (near != own)])
        )
    source.genotypes.stage(source.reader.order[np.unique(np.concatenate(regions))])
    found = []
    for region in regions:
        calls = source.reader.read(region, source.true_places)
        with np.errstate(all="ignore"):
            calls = np.nan_to_num(
                calls - np.nansum(calls, 1)[:, None] / np.sum(calls == calls, 1)[:, None]
            )
            calls = np.nan_to_num(calls / np.linalg.norm(calls, axis=1, keepdims=True))
        r, near = (calls[1:] @ calls[0]).round(9), region[1:]
        best = np.lexsort((np.abs(near - region[0]), -np.abs(r)))[:MOST_TRIED]
        phases, said = (
            np.sign(r) * np.nan_to_num(signs[near], nan=1),
            "the proxy has r-squared {:.2f} in the source",
        )
        found.append(
            [
                Counterpart(
                    int(numbers[near[j]]),
                    float(phases[j]),
                    float(r[j] ** 2),
                    True,
                    said.format(r[j] ** 2),
                )
                for j in best
                if r[j] ** 2 >= LEAST_R2
            ]
        )
    return found
