"""Which markers are the causal ones, by a Gibbs sampler over their places.

The model has one causal marker for each locus, and perhaps one more that selection missed. Effects
have independent normal priors, and are integrated out together with the noise's variance.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel

# The state of a slot that holds no marker. It is negative so that it is no marker's number.
EMPTY = -1
# No marker is put further under the best than this many log units, which avoids underflow. A ratio
# of exp(-40), or 4e-18, is already lost in a sum of doubles.
NEGLIGIBLE = 40.0


@vector_kernel
def _chances(
    gram: Floats,
    state: Indices,
    slot: int,
    priors: Floats,
    spread: float,
    df: int,
    factors: Floats,
    chances: Floats,
) -> None:
    """Compute the chance of each marker being in one slot, given the markers in the other slots.

    Let c be a marker's sum of squares given those others, and r^2 the share that it explains of
    what they leave of the response, both with 1 / spread added to the Gram matrix's diagonal. The
    marker's chance is proportional to

        prior (spread c)^(-1/2) (1 - r^2)^(-df/2)

    `gram`, `spread`, `df`: as in `causal_probabilities`.
    `state` (slots,): the marker in each slot, or EMPTY.
    `slot`: the slot to be drawn.
    `priors` (markers + 1,): this slot's prior weight for each marker, and last for being empty.
    `factors` (slots - 1, markers): scratch space for the other slots' Cholesky factor.
    `chances` (markers + 1,): receives the result, laid out as `priors` and adding up to one.
    """
    p = len(gram) - 1
    left, along, unexplained = np.empty(p), gram[p, :p].copy(), gram[p, p]
    for j in range(p):
        left[j] = gram[j, j] + 1 / spread
    rank = 0
    for other in range(len(state)):
        m = state[other]
        if other == slot or m == EMPTY:
            continue
        row, root = factors[rank], 1 / np.sqrt(left[m])
        for j in range(p):
            row[j] = gram[m, j] * root
        for earlier in range(rank):
            share = factors[earlier, m] * root
            for j in range(p):
                row[j] -= factors[earlier, j] * share
        taken = along[m] * root
        for j in range(p):
            along[j] -= row[j] * taken
            left[j] -= row[j] * row[j]
        unexplained, rank = unexplained - taken * taken, rank + 1
    for j in range(p):
        left[j] = max(left[j], 1 / spread)
        along[j] = along[j] * along[j] / (left[j] * unexplained)
        chances[j] = priors[j]
    for other in range(len(state)):
        if other != slot and state[other] != EMPTY:
            chances[state[other]] = 0.0
    best = 0.0
    for j in range(p):
        best = along[j] if along[j] > best and chances[j] > 0 else best
    # Likelihoods are taken relative to the best marker's. The 1e-12 keeps an exact fit finite.
    least, lowest = max(1 - best, 1e-12), np.exp(-2 * NEGLIGIBLE / df)
    for j in range(p):
        along[j], left[j] = max(least / max(1 - along[j], least), lowest), 1 / (left[j] * spread)
    # Raise `along` to the power df by repeated squaring, which is several times as quick as a
    # logarithm and an exponential.
    for bit in range(int(np.log2(df)) + 1):
        if df >> bit & 1:
            for j in range(p):
                left[j] *= along[j]
        for j in range(p):
            along[j] *= along[j]
    chances[p] = priors[p] * least ** (df / 2)
    for j in range(p):
        chances[j] *= np.sqrt(left[j])
    total = 0.0
    for j in range(p + 1):
        total += chances[j]
    share = 1 / total
    for j in range(p + 1):
        chances[j] *= share


@kernel
def _partners(
    likeness: Floats, state: Indices, labels: Indices, slot: int, partners: Indices
) -> None:
    """For each marker that a slot might take, find the slot with which it should then swap labels.

    Labels are swapped where that gives the two loci markers that are more like their own.

    `likeness` (slots, markers): each label's squared correlation with each marker.
    `state` (slots,): the marker in each slot, or EMPTY.
    `labels` (slots,): the locus to which each slot's marker is credited.
    `slot`: the slot to be drawn.
    `partners` (markers,): receives the other slot, or `slot` itself where no swap gains.
    """
    # A swap must gain more than 1e-9, so that rounding does not decide ties.
    most, ours = np.full(len(partners), 1e-9), likeness[labels[slot]]
    partners[:] = slot
    for other in range(len(state)):
        m, theirs = state[other], likeness[labels[other]]
        if other != slot and m != EMPTY:
            kept = ours[m] - theirs[m]
            for j in range(len(partners)):
                gain = theirs[j] - ours[j] + kept
                partners[j] = other if gain > most[j] else partners[j]
                most[j] = max(gain, most[j])


@kernel
def causal_probabilities(
    gram: Floats, loci: Indices, priors: Floats, spread: float, df: int, uniforms: Floats
) -> Floats:
    """Return (loci, markers): the chance that each marker is the one behind each locus.

    The sampler has a slot for each locus, and a last one for a causal marker that selection missed.
    Slots wander between loci, so each has a label that says whose marker it now holds. Moving the
    markers to suit the labels instead would bias the sampler.

    `gram` (markers + 1, markers + 1): the correlations of the markers and, last, the response.
    `loci` (loci,): the selected marker of each locus, at which its slot starts.
    `priors` (loci + 1, markers + 1): each slot's prior weight for each marker, and then for being
        empty, which only the last slot may be.
    `spread`: an effect's prior variance, in squared standard errors.
    `df`: the response's degrees of freedom, given the covariates.
    `uniforms` (steps,): random numbers from 0 to 1. Each makes one step; only whole sweeps run.
    """
    count, p = len(loci), len(gram) - 1
    state, likeness = np.full(count + 1, EMPTY), np.zeros((count + 1, p))
    for k in range(count):
        state[k] = loci[k]
        for j in range(p):
            # The -4 outweighs the three other likenesses in a swap's gain, each at most one. So
            # swaps steer each locus away from the markers that its prior rules out.
            likeness[k, j] = gram[loci[k], j] ** 2 if priors[k, j] > 0 else -4.0
    chances, factors = np.empty((count + 1, p + 1)), np.empty((count, p))
    partners, found = np.empty((count + 1, p), np.intp), np.zeros((count + 1, p))
    is_stale, labels = np.ones(count + 1, np.bool_), np.arange(count + 1)
    for step in range(len(uniforms) // (count + 1) * (count + 1)):
        slot = step % (count + 1)
        if slot == count and state[slot] != EMPTY:
            # Any of the markers may be the one to go. The uniform's late digits choose which.
            other = int(uniforms[step] * 2**30) % (count + 1)
            if other != slot and priors[other, state[slot]] > 0:
                state[slot], state[other] = state[other], state[slot]
                labels[slot], labels[other] = labels[other], labels[slot]
                is_stale[:] = True
        own, trades = chances[slot], partners[slot]
        if is_stale[slot]:
            _chances(gram, state, slot, priors[slot], spread, df, factors, own)
            _partners(likeness, state, labels, slot, trades)
        # The chances are averaged rather than the draws, which would be far noisier.
        for j in range(p):
            found[labels[trades[j]], j] += own[j]
        marker, passed = EMPTY, own[p]
        while passed <= uniforms[step] and marker < p - 1:
            marker += 1
            passed += own[marker]
        other = 0 if marker == EMPTY else trades[marker]
        while marker == EMPTY and labels[other] != count:  # the label of the missed marker
            other += 1
        if marker != state[slot] or other != slot:
            is_stale[:] = True
            state[slot], labels[slot], labels[other] = marker, labels[other], labels[slot]
        is_stale[slot] &= other != slot
    for k in range(count):
        total = 0.0
        for j in range(p):
            total += found[k, j]
        for j in range(p):
            found[k, j] /= total
    return found[:count]
