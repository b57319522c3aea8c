"""Lines of TSV, with numbers spelt as printf's %g spells them."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.simd import load, store

# The bytes set aside for a number: a sign, 15 digits, a point, "e-308" and a tab, with some spare.
LONGEST_NUMBER = 26
# Bytes are copied this many at a time, whatever is needed, so buffers have as many to spare.
_COPIED = 16
_ZERO, _POINT, _MINUS, _PLUS, _E, _TAB, _NEWLINE, _N, _A = b"0.-+e\t\nNA"
# Powers of ten, parsed so that each is the nearest double, from this one up to its inverse.
_LEAST_POWER = -300
# So 10^k is at place k - _LEAST_POWER.
_POWERS = np.array([float(f"1e{k}") for k in range(_LEAST_POWER, 1 - _LEAST_POWER)])
# The four digits of each number under 10,000, as one word.
_QUADS = np.frombuffer(b"".join(b"%04d" % k for k in range(10_000)), np.uint32)
# What comes before the digits of a number under one.
_LEADING_ZEROS = np.frombuffer(b"0.".ljust(_COPIED, b"0"), np.uint8)


@kernel
def spelt_lines(
    numbers: Floats, precisions: Indices, words: np.ndarray, starts: Indices, left: Indices
) -> tuple[np.ndarray, int]:
    """Return the bytes of a table's lines, and how many numbers were left for the caller to spell.

    Those are the rare ones that it might round otherwise than printf. Each leaves a zero byte.

    `numbers` (columns, rows): NaN is spelt NA. The row of a column of text is not read.
    `precisions` (columns,): the precision of each column's %g, at most 15, or zero for text.
    `words`: the cells of all the columns of text, each ended by a zero byte.
    `starts` (columns,): where a column's first cell lies in `words`. It is overwritten.
    `left` (columns * rows,): receives the place in `numbers` of each number that was left.
    """
    columns, rows = numbers.shape
    out = np.empty(numbers.size * LONGEST_NUMBER + len(words) + 2 * _COPIED, np.uint8)
    quads, bits = np.zeros(_COPIED, np.uint32), numbers.view(np.int64)
    digits, at, count, quad = quads.view(np.uint8), 0, 0, np.uint64(10_000)
    for r in range(rows):
        for c in range(columns):
            precision, value = precisions[c], numbers[c, r]
            if not precision:
                j = starts[c]
                while words[np.uintp(j)]:
                    out[np.uintp(at)] = words[np.uintp(j)]
                    at, j = at + 1, j + 1
                starts[c] = j + 1
            elif value != value:
                out[np.uintp(at)], out[np.uintp(at + 1)], at = _N, _A, at + 2
            elif not bits[c, r]:
                out[np.uintp(at)], at = _ZERO, at + 1
            else:
                # 78913 / 2^18 is log10(2), which turns the exponent of two into that of ten.
                size, exponent = abs(value), (((bits[c, r] >> 52) & 2047) - 1023) * 78913 >> 18
                is_sure, whole, shown = abs(exponent) < -_LEAST_POWER - 20, np.uint64(0), precision
                if is_sure:
                    exponent += size >= _POWERS[np.uintp(exponent + 1 - _LEAST_POWER)]
                    if exponent < precision and size == np.floor(size):
                        whole, shown = np.uint64(np.int64(size)), exponent + 1
                    else:
                        scaled = size * _POWERS[np.uintp(precision - 1 - exponent - _LEAST_POWER)]
                        nearest = np.rint(scaled)
                        # The power and the product are each rounded, by up to 1.1e-16.
                        is_sure = abs(scaled - nearest) < 0.5 - 4e-16 * scaled
                        is_sure &= nearest < _POWERS[np.uintp(precision - _LEAST_POWER)]
                        whole = np.uint64(np.int64(nearest))
                if not is_sure:
                    out[at], left[count], at, count = 0, c * rows + r, at + 1, count + 1
                else:
                    quads[3], quads[2] = _QUADS[whole % quad], _QUADS[whole // quad % quad]
                    if shown > 8:
                        whole //= quad * quad
                        quads[1], quads[0] = _QUADS[whole % quad], _QUADS[whole // quad % quad]
                    # This is printf's rule for writing a number without an exponent.
                    is_plain = -4 <= exponent < precision
                    before, first = exponent + 1 if is_plain else 1, _COPIED - shown
                    while shown > before and digits[np.uintp(first + shown - 1)] == _ZERO:
                        shown -= 1
                    out[np.uintp(at)] = _MINUS
                    at += value < 0
                    if before <= 0:
                        store(out, at, load(_LEADING_ZEROS, 0, _COPIED))
                        at += 2 - before
                    store(out, at, load(digits, first, _COPIED))
                    if 0 < before < shown:
                        out[np.uintp(at + before)], at = _POINT, at + 1
                        store(out, at + before, load(digits, first + before, _COPIED))
                    at += shown
                    if not is_plain:
                        out[at], out[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
                        exponent = abs(exponent)
                        out[at + 2] = _ZERO + exponent // 100
                        at += 4 + (exponent >= 100)
                        out[at - 2] = _ZERO + exponent // 10 % 10
                        out[at - 1] = _ZERO + exponent % 10
            out[np.uintp(at)] = _TAB if c < columns - 1 else _NEWLINE
            at += 1
    return out[:at], count
