"""Lines of TSV from numbers already rounded, spelt as printf's %g spells them."""

import numpy as np

from hetqtl.arrays import Indices
from hetqtl.solvers.compile import kernel

# In place of a power of ten, this says that the cell is one of the ready-made words. No double has
# so large a power.
WORD = 1000
# The bytes set aside for a number: a sign, the 19 digits of a 64-bit integer, a point, and "e-308".
LONGEST_NUMBER = 26
_ZERO, _POINT, _MINUS, _PLUS, _E, _TAB, _NEWLINE = b"0.-+e\t\n"


@kernel
def spelt_lines(
    wholes: Indices, powers: Indices, precisions: Indices, words: np.ndarray, edges: Indices
) -> np.ndarray:
    """Return the bytes of a table's lines, with tabs between the cells and a newline after each.

    `wholes`, `powers` (columns, rows): a cell is whole * 10^power. Where the power is WORD, the
        cell is instead the word whose number is the whole.
    `precisions` (columns,): the precision of each column's %g, which decides when a number gets an
        exponent.
    `words`: the bytes of all the words, each followed by one spare byte.
    `edges` (words + 1,): word j and its spare byte lie between edges j and j + 1.
    """
    columns, rows = wholes.shape
    size = wholes.size
    for c in range(columns):
        for r in range(rows):
            is_word = powers[c, r] == WORD
            size += edges[wholes[c, r] + 1] - edges[wholes[c, r]] if is_word else LONGEST_NUMBER
    out, digits, at = np.empty(size, np.uint8), np.empty(20, np.uint8), 0
    for r in range(rows):
        for c in range(columns):
            whole, power = wholes[c, r], powers[c, r]
            if power == WORD:
                for j in range(edges[whole], edges[whole + 1] - 1):
                    out[at] = words[j]
                    at += 1
            else:
                out[at] = _MINUS
                at += whole < 0
                left, count, last = np.uint64(abs(whole)), 0, 0
                while left or not count:
                    digits[count] = np.uint64(_ZERO) + left % np.uint64(10)
                    left, count = left // np.uint64(10), count + 1
                while last < count - 1 and digits[last] == _ZERO:
                    last += 1
                exponent = power + count - 1 if whole else 0
                # This is printf's rule for writing a number without an exponent.
                is_plain = -4 <= exponent < precisions[c]
                leading = exponent if is_plain else 0  # the place of the first digit
                for place in range(max(leading, 0), min(leading - count + last, -1), -1):
                    out[at] = _POINT
                    at += place == -1
                    j = count - 1 - leading + place
                    out[at] = digits[j] if 0 <= j < count else _ZERO
                    at += 1
                if not is_plain:
                    out[at], out[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
                    exponent = abs(exponent)
                    out[at + 2] = _ZERO + exponent // 100
                    at += 4 + (exponent >= 100)
                    out[at - 2], out[at - 1] = _ZERO + exponent // 10 % 10, _ZERO + exponent % 10
            out[at] = _TAB if c < columns - 1 else _NEWLINE
            at += 1
    return out[:at]
