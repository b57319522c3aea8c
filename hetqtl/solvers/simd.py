"""Short vectors that stay in the processor's registers, for loops that Numba vectorises poorly.

They are LLVM's portable vectors, so they compile for any processor. Each element is called a lane.
Arithmetic, `min` and `max` work on floating lanes, and a number beside a vector stands for itself
in every lane. Places in an array count from its first element, whatever its shape, so the array
must be contiguous. Nothing checks its bounds.

The operations can be called only from kernels, and without their first argument, which is Numba's
typing context.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

# The last item of Numba's description of the target lists the processor's features.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# The bytes in a register, and in the sums that `slab_products` keeps for each of its six rows. With
# AVX-512 those take 24 of the 32 registers, and with AVX2 12 of the 16.
REGISTER, TILE = (64, 256) if "+avx512bw" in _FEATURES else (32, 64)
# LLVM wants lane numbers as 32-bit integers, which are also the size of a sum or of a 16-bit pair.
_WORD = ir.IntType(32)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Return an uninitialised array of this `shape` and `dtype` that starts on a cache line.

    A line has 64 bytes, and a load that spans two lines takes twice as long.
    """
    space = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, space, -space.ctypes.data % 64)


class Lanes(types.Type):
    """Numba's type for a vector of `count` numbers of one `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _operation(typed: Callable[..., Any]) -> Any:
    """Make an intrinsic of `typed`, which maps argument types to a signature and an emitter."""
    return intrinsic(prefer_literal=True)(typed)


def _shuffled(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_WORD, len(places)), list(places))
    return builder.shuffle_vector(vector, vector, mask)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    lone = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _WORD(0))
    return _shuffled(builder, lone, [0] * count)


def _address(context: Any, builder: Any, array: Any, values: Any, pointee: Any) -> Any:
    assert array.layout == "C"
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, **options)


def _name(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


@_operation
def load(_: Any, array: Any, place: Any, count: Any) -> Any:
    """Return as lanes `count` elements of `array`, from `place` on. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = Lanes(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = context.get_value_type(lanes)
        return builder.load(_address(context, builder, array, values, vector), align=1)

    return lanes(array, types.intp, count), emit


@_operation
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Write `lanes` into `array`, from `place` on. Whole numbers may go into a floating array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        vector = context.get_value_type(Lanes(array.dtype, lanes.count))
        stored = values[2] if lanes.dtype == array.dtype else builder.sitofp(values[2], vector)
        builder.store(stored, _address(context, builder, array, values, vector), align=1)

    return types.void(array, types.intp, lanes), emit


@_operation
def nonzero_bits(_: Any, lanes: Any) -> Any:
    """Return an integer whose bit j is set if lane j is not zero. There must be 64 `lanes`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        floating = isinstance(lanes.dtype, types.Float)
        compare = builder.fcmp_unordered if floating else builder.icmp_signed
        return builder.bitcast(compare("!=", values[0], values[0].type(None)), ir.IntType(64))

    return types.uint64(lanes), emit


@_operation
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest set bit of `bits`, which must not be zero."""
    return types.int64(bits), lambda _, builder, __, values: builder.cttz(*values, cgutils.true_bit)


@_operation
def zeros(_: Any, dtype: Any, count: Any) -> Any:
    """Return `count` lanes of zeros of this `dtype`. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = Lanes(dtype.instance_type, count.literal_value)
    return lanes(dtype, count), lambda context, *_: context.get_value_type(lanes)(None)


@_operation
def sum_of(_: Any, lanes: Any) -> Any:
    """Return the sum of the `lanes`, whose number must be a power of two."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector, count = values[0], lanes.count
        add = builder.fadd if isinstance(lanes.dtype, types.Float) else builder.add
        while count := count // 2:
            halves = (_shuffled(builder, vector, range(j, j + count)) for j in (0, count))
            vector = add(*halves)
        return builder.extract_element(vector, _WORD(0))

    return lanes.dtype(lanes), emit


@_operation
def add_pairs(_: Any, sums: Any, first: Any, second: Any) -> Any:
    """Return sums[j] + first[2j] second[2j] + first[2j + 1] second[2j + 1] in each lane j.

    `sums` has 32-bit lanes, and `first` and `second` twice as many 16-bit ones. `second` may
    instead be one pair, which then serves every sum. On x86 this takes one instruction or two.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        before, one, other = values
        if second.count == 2:
            pair = builder.bitcast(other, _WORD)
            other = builder.bitcast(_repeated(builder, pair, sums.count), one.type)
        wide = ir.VectorType(_WORD, first.count)
        products = builder.mul(builder.sext(one, wide), builder.sext(other, wide))
        even, odd = (_shuffled(builder, products, range(j, first.count, 2)) for j in (0, 1))
        return builder.add(before, builder.add(even, odd))

    return sums(sums, first, second), emit


@_operation
def inverse_root(_: Any, x: Any) -> Any:
    """Return 1 / sqrt(x), of lanes or of a plain number.

    Lanes in single precision get the processor's estimate, refined to about 1e-7.
    """
    if not isinstance(x, Lanes):
        return x(x), lambda context, builder, signature, values: context.compile_internal(
            builder, lambda number: 1 / number**0.5, signature, values
        )

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = values[0].type
        root = _call(builder, f"sqrt.{_name(vector)}", vector, *values, fastmath=("fast",))
        return builder.fdiv(vector([1.0] * x.count), root, flags=("fast",))

    return x(x), emit


@_operation
def split_power(_: Any, x: Any) -> Any:
    """Return 2^floor(x) and x - floor(x), for single-precision lanes from 0 to 127."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, words = values[0].type, ir.VectorType(_WORD, x.count)
        whole = builder.fptosi(values[0], words)
        # A single's exponent has a bias of 127, and sits above its 23 bits of fraction.
        bits = builder.shl(builder.add(whole, words([127] * x.count)), words([23] * x.count))
        parts = builder.bitcast(bits, vector), builder.fsub(*values, builder.sitofp(whole, vector))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(x, 2)(x), emit


def _lane_by_lane(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    @_operation
    def apply(_: Any, x: Any, y: Any) -> Any:
        lanes = x if isinstance(x, Lanes) else y

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vectors = [
                value if kind == lanes else _repeated(builder, value, lanes.count)
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return instruction(builder, *vectors)

        return lanes(*(lanes if kind == lanes else lanes.dtype for kind in (x, y))), emit

    @overload(function, strict=False)
    def _(x: Any, y: Any) -> Any:
        return (lambda x, y: apply(x, y)) if Lanes in (type(x), type(y)) else None


_lane_by_lane(operator.add, lambda b, x, y: b.fadd(x, y, flags=("contract",)))
_lane_by_lane(operator.sub, lambda b, x, y: b.fsub(x, y, flags=("contract",)))
_lane_by_lane(operator.mul, lambda b, x, y: b.fmul(x, y, flags=("contract",)))
_lane_by_lane(operator.truediv, lambda b, x, y: b.fdiv(x, y))
_lane_by_lane(min, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_lane_by_lane(max, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@_operation
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Ask the processor to cache the element of `array` at `place`, which may lie outside it."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _address(context, builder, array, values, ir.IntType(8))
        # The three words mean: for reading, with moderate locality, into the data cache.
        _call(builder, "prefetch.p0", ir.VoidType(), address, _WORD(0), _WORD(2), _WORD(1))

    return types.void(array, types.intp), emit
