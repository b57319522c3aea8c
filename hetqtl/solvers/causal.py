"""Which markers are the causal ones, by a Gibbs sampler over their places.

The model has some slots, each of which may hold one causal marker. Effects have independent normal
priors, and are integrated out together with the noise's variance. That makes each model a ridge
regression, which is updated as a marker leaves or enters (Goodnight 1979).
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
def _enter(
    gram: Floats, state: Indices, slot: int, ridge: float, fit: Floats, inverse: Floats
) -> None:
    """Add the marker `state[slot]` to the regression, with this `ridge` on its effect.

    `gram`: as in `sample_causal`.
    `fit` (slots + 2, markers + 1): each column's coefficient on each slot, then what is left of its
        sum of squares, and of its product with the response.
    `inverse` (slots, slots): of the slots' Gram matrix with their ridges; zero for empty slots.
    """
    slots, m, row = len(state), state[slot], fit[slot]
    for j in range(len(row)):
        row[j] = gram[m, j]
    for other in range(slots):
        if other != slot and state[other] != EMPTY:
            share, theirs = gram[m, state[other]], fit[other]
            for j in range(len(row)):
                row[j] -= share * theirs[j]
    step, last = 1 / (max(row[m], 0.0) + ridge), row[len(row) - 1]
    left, along = fit[slots], fit[slots + 1]
    for j in range(len(row)):
        left[j] -= row[j] * row[j] * step
        along[j] -= row[j] * last * step
        row[j] *= step
    shares = fit[:slots, m].copy()
    shares[slot] = -1.0
    for other in range(slots):
        for k in range(slots):
            inverse[other, k] += shares[other] * shares[k] * step
        if other != slot and state[other] != EMPTY:
            share, theirs = shares[other], fit[other]
            for j in range(len(row)):
                theirs[j] -= share * row[j]


@vector_kernel
def _leave(state: Indices, slot: int, fit: Floats, inverse: Floats) -> None:
    """Undo `_enter` for a `slot`, in its `fit` and `inverse`. The `state` is left as it is."""
    slots, row, pivot = len(state), fit[slot], 1 / inverse[slot, slot]
    left, along, last, own = fit[slots], fit[slots + 1], row[len(row) - 1], inverse[slot].copy()
    for j in range(len(row)):
        left[j] += row[j] * row[j] * pivot
        along[j] += row[j] * last * pivot
    for other in range(slots):
        if other != slot and state[other] != EMPTY:
            share, theirs = own[other] * pivot, fit[other]
            for j in range(len(row)):
                theirs[j] -= share * row[j]
            for k in range(slots):
                inverse[other, k] -= share * own[k]
        inverse[other, slot] = inverse[slot, other] = 0.0
    for j in range(len(row)):
        row[j] = 0.0


@vector_kernel
def _chances(
    fit: Floats, priors: Floats, spreads: Floats, df: int, chances: Floats, slopes: Floats
) -> float:
    """Compute the chance of each marker being in one slot, and return that of its being empty.

    Let c be a marker's sum of squares given the other slots, plus 1 / spread, and r^2 the share
    that it explains of what they leave of the response. The marker's chance is proportional to

        prior (spread c)^(-1/2) (1 - r^2)^(-df/2)

    `fit`: as in `_enter`, without this slot.
    `priors` (markers + 1,): this slot's prior weight for each marker, and last for being empty.
    `spreads`, `df`: as in `sample_causal`.
    `chances`, `slopes` (spreads, markers): receive the chances, and the effects' posterior means.
    """
    (sizes, p), left, along = chances.shape, fit[len(fit) - 2], fit[len(fit) - 1]
    unexplained, ratios, best = 1 / max(left[p], 1e-300), np.empty((sizes, p)), 0.0
    for size in range(sizes):
        own, shares, effects, ridge = chances[size], ratios[size], slopes[size], 1 / spreads[size]
        for j in range(p):
            own[j] = ridge / (max(left[j], 0.0) + ridge)
            effects[j] = along[j] * own[j] * spreads[size]
            shares[j] = along[j] * effects[j] * unexplained
        for j in range(p):
            best = shares[j] if shares[j] > best and priors[j] > 0 else best
    # Likelihoods are taken relative to the best marker's. The 1e-12 keeps an exact fit finite.
    least, lowest = max(1 - best, 1e-12), np.exp(-2 * NEGLIGIBLE / df)
    empty = total = sizes * priors[p] * least ** (df / 2)
    for size in range(sizes):
        own, shares = chances[size], ratios[size]
        for j in range(p):
            shares[j] = max(least / max(1 - shares[j], least), lowest)
        # Raise the shares to the power df by repeated squaring, which is several times as quick as
        # a logarithm and an exponential.
        for bit in range(int(np.log2(df)) + 1):
            if df >> bit & 1:
                for j in range(p):
                    own[j] *= shares[j]
            for j in range(p):
                shares[j] *= shares[j]
        for j in range(p):
            own[j] = priors[j] * np.sqrt(own[j])
            total += own[j]
    share = 1 / total
    for size in range(sizes):
        own = chances[size]
        for j in range(p):
            own[j] *= share
    return empty * share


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
def sample_causal(
    gram: Floats,
    start: Indices,
    loci: int,
    priors: Floats,
    spreads: Floats,
    df: int,
    uniforms: Floats,
) -> Floats:
    """Return (loci + 1, markers): each locus's chance of each marker, and then the mean effects.

    The first slots are those of known loci, and the others may be empty. Slots wander between loci,
    so each has a label that says whose marker it now holds. Moving the markers to suit the labels
    instead would bias the sampler. Chances are averaged rather than draws, which are far noisier.

    `gram` (markers + 1, markers + 1): the correlations of the markers and, last, the response.
    `start` (slots,): the marker at which each slot starts, or EMPTY.
    `loci`: the number of known loci, each of which is named by its slot's start.
    `priors` (slots, markers + 1): each slot's prior weight for each marker, and then for being
        empty. Slots must agree in the weight of any marker that they both allow.
    `spreads` (sizes,): an effect's equally likely prior variances, in squared standard errors,
        ascending.
    `df`: the response's degrees of freedom, given the covariates.
    `uniforms` (steps,): random numbers from 0 to 1. Each makes one step; only whole sweeps run.
    """
    slots, p, sizes = len(start), len(gram) - 1, len(spreads)
    state, labels, likeness = np.full(slots, EMPTY), np.arange(slots), np.zeros((slots, p))
    fit, inverse = np.zeros((slots + 2, p + 1)), np.zeros((slots, slots))
    for j in range(p + 1):
        fit[slots, j], fit[slots + 1, j] = gram[j, j], gram[p, j]
    for slot in range(slots):
        state[slot] = start[slot]
        if start[slot] != EMPTY:
            _enter(gram, state, slot, 1 / spreads[sizes - 1], fit, inverse)
        for j in range(p if slot < loci else 0):
            # The -4 outweighs the three other likenesses in a swap's gain, each at most one. So
            # swaps steer each locus away from the markers that its prior rules out.
            likeness[slot, j] = gram[start[slot], j] ** 2 if priors[slot, j] > 0 else -4.0
    chances, slopes, allowed = np.empty((sizes, p)), np.empty((sizes, p)), np.empty(p + 1)
    partners, found = np.empty(p, np.intp), np.zeros((slots + 1, p))
    # A slot's place among `priors` and in the order of steps, which slots may trade.
    holder, sweeps = np.arange(slots), len(uniforms) // slots
    for step in range(sweeps * slots):
        role = step % slots
        if role >= loci and state[holder[role]] != EMPTY:
            # Any of the markers may be the one to go. The uniform's late digits choose which.
            other = int(uniforms[step] * 2**30) % (loci + 1)
            if other < loci and priors[other, state[holder[role]]] > 0:
                holder[role], holder[other] = holder[other], holder[role]
        slot = holder[role]
        if state[slot] != EMPTY:
            _leave(state, slot, fit, inverse)
        for j in range(p + 1):
            allowed[j] = priors[role, j]
        for other in range(slots):
            if other != slot and state[other] != EMPTY:
                allowed[state[other]] = 0.0
        passed = _chances(fit, allowed, spreads, df, chances, slopes)
        _partners(likeness, state, labels, slot, partners)
        marker, chosen = EMPTY, 0
        for size in range(sizes):
            for j in range(p):
                found[labels[partners[j]], j] += chances[size, j]
                found[slots, j] += chances[size, j] * slopes[size, j]
                if passed <= uniforms[step] and chances[size, j] > 0:
                    marker, chosen, passed = j, size, passed + chances[size, j]
        other = slot if marker == EMPTY else partners[marker]
        while marker == EMPTY and labels[slot] < loci:  # it leaves its locus to a marker with none
            other = (other + 1) % slots
            if labels[other] >= loci and state[other] != EMPTY:
                break
        state[slot], labels[slot], labels[other] = marker, labels[other], labels[slot]
        if marker != EMPTY:
            _enter(gram, state, slot, 1 / spreads[chosen], fit, inverse)
    for k in range(loci):
        total = 0.0
        for j in range(p):
            total += found[k, j]
        for j in range(p):
            found[k, j] /= total
    for j in range(p):
        found[loci, j] = found[slots, j] / sweeps
    return found[: loci + 1]
