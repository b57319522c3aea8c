"""The thresholds of extreme phenotype sampling: given, or inferred from the gap in a trait."""

from collections.abc import Sequence

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError, examples
from hetqtl.io.tables.thresholds import read_thresholds
from hetqtl.options import Options
from hetqtl.settings import File

# An inferred gap must leave this share of the samples on each side, since the spacings in a trait's
# far tails are wide without any selection.
SMALLEST_TAIL = 0.05
# Among random spacings the widest is about log(n) times the mean. A gap must be this many times as
# wide as that, or else span half of the range.
GAP_TO_SPACING = 4.0
# The quarter of a cut tail beside the cut spans about a third of that tail's interquartile range,
# and a fifth of its outer quarter. In a hump, as under a strong locus, it spans all of either.
SHARP_EDGE, FEWEST_IN_TAIL = 0.65, 12


def sampling_thresholds(
    traits: Sequence[str],
    values: Floats,
    samples: Sequence[str],
    options: Options,
    file: File | None,
    notes: list[str],
) -> Floats:
    """The lower and upper thresholds (traits, 2) on the analysed scale; infinite for no tail.

    They come from `file`, from the options, or else from the gap in each row of the untransformed
    `values` (traits, samples). A value between its trait's thresholds is refused.
    """
    given = options.eps_lower is not None or options.eps_upper is not None
    if options.transform in ("rank-normal", "counts"):
        raise InputError(
            f"--transform {options.transform} would erase the sampling gap; leave it out."
        )
    if file is not None:
        if given:
            raise InputError("Give --eps-thresholds or --eps-lower and --eps-upper, not both.")
        listed = read_thresholds(file)
        if absent := [trait for trait in traits if trait not in listed]:
            raise InputError(f"{file}: has no thresholds for {examples(absent)}; add them.")
        thresholds = np.array([listed[trait] for trait in traits])
    elif given:
        lower = -np.inf if options.eps_lower is None else options.eps_lower
        upper = np.inf if options.eps_upper is None else options.eps_upper
        thresholds = np.tile([lower, upper], (len(traits), 1))
    else:
        thresholds = np.array([_gap(t, row) for t, row in zip(traits, values, strict=True)])
        notes.append(
            f"Thresholds inferred from the gap in each trait; for {traits[0]}, at or below "
            f"{thresholds[0, 0]:.6g} and at or above {thresholds[0, 1]:.6g}."
        )
    for trait, row, (lower, upper) in zip(traits, values, thresholds, strict=True):
        slack = 1e-6 * np.abs(row)  # a threshold is often typed from a rounded value
        between = np.flatnonzero((row - slack > lower) & (row + slack < upper))
        if between.size and np.isfinite([lower, upper]).any():
            raise InputError(
                f"Trait {trait!r}: sample {samples[between[0]]!r} has {row[between[0]]:.6g}, "
                f"between the thresholds {lower:.6g} and {upper:.6g} ({between.size} in all). "
                "Correct the thresholds, or leave those samples out with --samples."
            )
    if options.transform == "log":
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(thresholds, 0.0))
    return thresholds


def _gap(trait: str, row: Floats) -> tuple[float, float]:
    ordered = np.sort(row[np.isfinite(row)])
    if len(ordered) < 8 or ordered[0] == ordered[-1]:
        return -np.inf, np.inf  # the gene is skipped later, with the reason
    edge = max(1, int(SMALLEST_TAIL * len(ordered)))
    inner = ordered[edge - 1 : len(ordered) - edge + 1]
    spacings = np.diff(inner)
    widest = int(spacings.argmax())
    usual = spacings[spacings > 0].mean() if spacings.any() else np.inf
    if spacings[widest] < min(GAP_TO_SPACING * np.log(len(ordered)) * usual, np.ptp(inner) / 2):
        raise InputError(
            f"Trait {trait!r} has no clear gap from which to infer the sampling thresholds. "
            "Give --eps-lower and --eps-upper, or only one of them if one tail was sampled."
        )
    return float(inner[widest]), float(inner[widest + 1])


def lacks_middle(values: Floats) -> bool:
    """Tell whether a trait's values stop sharply on both sides of a gap, as if it were cut out."""
    ordered = np.sort(values)[: np.count_nonzero(~np.isnan(values))]
    if (n := len(ordered)) < 2 * (edge := max(FEWEST_IN_TAIL, int(SMALLEST_TAIL * n))):
        return False
    spacings = ordered[edge : n - edge + 1] - ordered[edge - 1 : n - edge]
    cut, gap = edge + int(spacings.argmax()), spacings.max()
    for tail in (ordered[cut:], -ordered[cut - 1 :: -1]):
        quarter = len(tail) // 4
        near, far = tail[quarter], tail[3 * quarter]
        is_wide = gap > GAP_TO_SPACING * np.log(n) * (near - tail[0]) / quarter
        if not (is_wide and near - tail[0] < SHARP_EDGE * min(far - near, tail[-1] - far)):
            return False
        # Counts and genotype classes have further gaps.
        if gap < 3 * np.diff(tail[: 3 * quarter + 1]).max():
            return False
    return True
