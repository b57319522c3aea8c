"""The kernels on 16-bit rows, against NumPy in 64 bits."""

import os
import subprocess
import sys

import numpy as np
import pytest

from hetqtl.prepare.markers.block import rounded
from hetqtl.run.resources import MOST_SAMPLES
from hetqtl.solvers.int16 import SLAB, finest_scales, in_slabs, int16_products, slab_products
from hetqtl.solvers.linear import nonzero
from hetqtl.solvers.permutation import MOST_LOG_BF, chunk_log_bfs, discounted
from hetqtl.solvers.sketch import may_exceed, sketch_of

SIZES = pytest.mark.parametrize("n", [2, 5, 15, 16, 17, 31, 32, 33, 112, 373])


def by_slabs(rows, vectors):
    slabs = in_slabs(vectors[:, None])[:, 0]
    products = np.full((len(slabs), len(rows), SLAB), np.nan, np.float32)
    for slab, own in zip(slabs, products, strict=True):
        slab_products(rows, slab, own)
    return np.hstack(products)[:, : len(vectors)]


def assert_exact(rows, vectors):
    exact, order = rows.astype(np.int64) @ vectors.astype(np.int64).T, np.arange(len(rows))[::-1]
    np.testing.assert_array_equal(by_slabs(rows, vectors), exact.astype(np.float32))
    np.testing.assert_array_equal(int16_products(rows, order.copy(), vectors), exact[order].T)


@SIZES
@pytest.mark.parametrize(("markers", "count"), [(1, 1), (6, SLAB), (13, SLAB + 1)])
def test_products_are_exact_at_any_size(n, markers, count):
    random = np.random.default_rng(n)
    assert_exact(*(random.integers(-2000, 2000, (m, n), np.int16) for m in (markers, count)))


@pytest.mark.parametrize("n", [7, 234, 9_999, MOST_SAMPLES])
def test_the_longest_products_do_not_overflow(n):
    """Each meets itself and its opposite; one has every entry rounded up by nearly a half."""
    upward = np.full(n, np.floor(4000 / n**0.5 - 0.51) + 0.51)
    upward[0] = np.sqrt(4000**2 - upward[1:] @ upward[1:])
    noise = np.random.default_rng(0).standard_normal(n)
    shapes = np.array([np.ones(n), np.arange(n) == n - 1, upward, noise])
    shapes = np.concatenate([shapes, -shapes])
    vectors = np.rint(shapes * finest_scales(shapes)[:, None])
    assert np.abs(vectors).max() < 2**15
    assert_exact(rounded(shapes)[0].astype(np.int16), vectors.astype(np.int16))


def halley_cube_root(cube):
    guess = cube**0.25
    root = guess * (guess**3 + 2 * cube) / (2 * guess**3 + cube)
    return 1 + (cube - 1) / (root**2 + root + 1)  # the form that does not cancel near one


def wilson_hilferty(z, skew, cube_root=np.cbrt):
    cube = 1 + np.maximum(skew * z, 0) / 2
    shrunk = 6 / np.abs(skew) * (cube_root(cube) - 1) + np.abs(skew) / 6
    return np.where(cube > 1, np.minimum(shrunk, np.abs(z)), np.abs(z))


def test_one_step_of_halley_s_method_is_near_the_cube_root():
    z, skew = np.meshgrid(np.linspace(-20, 20, 81), [-1, -0.3, 0.01, 0.1, 0.5, 1])
    ours, exact = np.vectorize(discounted)(z, skew), wilson_hilferty(z, skew)
    near = skew * z <= 8  # the error grows with this product
    np.testing.assert_allclose(ours[near], exact[near], 2.5e-3)
    np.testing.assert_allclose(ours, exact, 1e-2)


@pytest.mark.parametrize(("h", "skewed"), [(1, False), (1, True), (2, False), (3, False)])
@pytest.mark.parametrize("n", [41, 600])
def test_chunks_hold_the_largest_log_bf_and_the_sum(n, h, skewed):
    random, count, size, scale = np.random.default_rng(h), SLAB + 3, 5, 0.45 * n
    rows, lengths = rounded(random.standard_normal((23, n)))
    units = np.linalg.qr(random.standard_normal((count, n, h)))[0].swapaxes(1, 2)
    rows[7] = np.rint(4000 * (0.8 * units[0, 0] + 0.6 * rows[7] / lengths[7]))  # a strong one
    lengths, unit = np.linalg.norm(rows, axis=1), finest_scales(units.reshape(-1, n)).min()
    skews, neg_log_weights, masses = random.uniform([-0.5, 0, 0], [0.5, 2, 1], (23, 3)).T
    markers = np.array([1 / lengths, skews, neg_log_weights, masses], np.float32)
    slabs = in_slabs(units, unit)
    scales = np.full((h, len(slabs) * SLAB), n**0.5 / unit, np.float32)
    sizes = np.array([[1 / n] * SLAB, [scale] * SLAB], np.float32)
    found = chunk_log_bfs(rows.astype(np.int16), markers, slabs, scales, skewed, sizes, size)

    z = n**0.5 * np.einsum("jn,bhn->hjb", rows / lengths[:, None], units)
    shrunk = wilson_hilferty(z[0], skews[:, None], halley_cube_root)
    z = shrunk if skewed else np.linalg.norm(z, axis=0)
    log_bfs, starts = scale * z**2 / n / np.sqrt(1 - z**2 / n), np.arange(0, 23, size)
    largest = np.maximum.reduceat(log_bfs - neg_log_weights[:, None], starts)
    sums = np.add.reduceat(masses[:, None] * np.exp(np.minimum(log_bfs, MOST_LOG_BF)), starts)
    np.testing.assert_allclose(found[0, :, :count], np.maximum(largest, 0), 1e-4, 1e-3)
    np.testing.assert_allclose(np.log(found[1, :, :count]), np.log(sums), 1e-4, 1e-3)


@pytest.mark.parametrize("n", [5, 33, 112, 20_001])
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_sketch_misses_no_row_over_its_limit(n, size):
    random = np.random.default_rng(n)
    rows = np.vstack([np.eye(1, n), np.ones(n), random.integers(1, 4, (70, n)) - 1.7])
    rows *= n**0.5 / np.linalg.norm(rows, axis=1, keepdims=True)
    sketch, known, places = sketch_of(rows), np.arange(72) == 5, np.empty(72, np.intp)
    for vector in (size * random.standard_normal(n), *(size * rows[:3])):
        products = np.abs(rows @ vector)
        count = may_exceed(sketch, vector, products * (1 - 1e-12), known, places)
        np.testing.assert_array_equal(places[:count], np.flatnonzero(~known))
        clear = products + 0.01 * n**0.5 * np.linalg.norm(vector)
        assert may_exceed(sketch, vector, clear, known, places) == 0
    assert not len(sketch_of(2 * rows))


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 200])
@pytest.mark.parametrize("dtype", [float, np.uint8])
def test_nonzero_places_are_listed_in_order(size, dtype):
    random, places = np.random.default_rng(size), np.empty(size, np.intp)
    for share in (0.0, 0.1, 1.0):
        values = (random.random(size) < share).astype(dtype)
        np.testing.assert_array_equal(places[: nonzero(values, places)], np.flatnonzero(values))


@pytest.mark.long
def test_a_processor_without_extensions_agrees():
    """The others again, compiled for the oldest processor of this family."""
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not without_extensions"]
    variables = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
