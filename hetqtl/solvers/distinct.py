"""Number the distinct bit patterns of an array, so that each can be stored as its number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetqtl.solvers.compile import kernel

# The hash table has twice as many slots as there are 16-bit numbers. It is thus never over half
# full, and a search for a slot stays short.
SLOT_BITS = 17


@kernel
def number_patterns(
    patterns: NDArray[Any],
    known: NDArray[Any],
    count: int,
    slots: NDArray[np.int32],
    numbers: NDArray[np.uint16],
) -> int:
    """Give each bit pattern its place in a table of the distinct ones, adding those that are new.

    `patterns` (values,): the values' bits, as unsigned integers.
    `known` (room,): the distinct patterns, of which the first `count` are in use. It is added to.
    `slots` (2^SLOT_BITS,): the hash table of places in `known`, -1 where free. It is added to.
    `numbers` (values,): receives each pattern's place in `known`.

    Returns the new count, or -1 if `known` is too short.
    """
    for i in range(patterns.size):
        pattern = patterns[i]
        # Fibonacci hashing: the multiplier is 2^64 over the golden ratio.
        slot = np.uint64(pattern) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - SLOT_BITS)
        while slots[slot] >= 0 and known[np.uint32(slots[slot])] != pattern:
            slot = (slot + np.uint64(1)) & np.uint64(2**SLOT_BITS - 1)
        if slots[slot] < 0:
            if count == known.size:
                return -1
            slots[slot], known[count] = count, pattern
            count += 1
        numbers[i] = slots[slot]
    return count
