"""Packs: the numbers of `PACK` neighbouring lanes, which compiled code treats as one number.

A pack stays in the processor's vector registers, so a whole sum needs one pass over memory. LLVM
splits it to fit any processor, and each lane rounds just as a single number would.

Packs hold floats, whole numbers of 64 bits, or the truth values that comparisons give. A single
number beside a pack stands for all lanes. Whole numbers wrap around, compare as signed, and shift
in zeros. Arrays must be contiguous, and are addressed by their flat index, which is not checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .._tables import PACK
from ._jit import intrinsic

_LANE_NUMBER = ir.IntType(32)


class _Pack(types.Type):
    def __init__(self, number: Any, in_llvm: Any) -> None:
        self.number, self.vector = number, ir.VectorType(in_llvm, PACK)
        super().__init__(f"pack of {number}")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _Pack) -> None:
        super().__init__(manager, pack, pack.vector)


_REAL = _Pack(types.float64, ir.DoubleType())
_WHOLE = _Pack(types.int64, ir.IntType(64))
_TRUTH = _Pack(types.boolean, ir.IntType(1))


def _pack_for(*kinds: Any) -> _Pack:
    """Return the first pack among some types, or else the pack that holds the first type."""
    packs = [kind for kind in kinds if isinstance(kind, _Pack)]
    return packs[0] if packs else _REAL if isinstance(kinds[0], types.Float) else _WHOLE


def _shuffled(builder: Any, left: Any, right: Any, picks: Sequence[int]) -> Any:
    """Return some entries of two vectors, which are counted on from the left into the right."""
    return builder.shuffle_vector(left, right, ir.VectorType(_LANE_NUMBER, len(picks))(list(picks)))


def _as_pack(context: Any, builder: Any, value: Any, kind: Any, pack: _Pack) -> Any:
    if kind == pack:
        return value
    number = context.cast(builder, value, kind, pack.number)
    in_first_lane = builder.insert_element(pack.vector(ir.Undefined), number, _LANE_NUMBER(0))
    return _shuffled(builder, in_first_lane, in_first_lane, [0] * PACK)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _define(function: Any, build: Callable[..., Any], result: _Pack | None = None) -> None:
    """Let a function of two numbers take packs. `build` writes its instruction."""

    @type_callable(function)
    def _typer(context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            has_pack = isinstance(left, _Pack) or isinstance(right, _Pack)
            return (result or _pack_for(left, right)) if has_pack else None

        return result_type

    @lower_builtin(function, _Pack, _Pack)
    @lower_builtin(function, _Pack, types.Number)
    @lower_builtin(function, types.Number, _Pack)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack, pairs = _pack_for(*signature.args), zip(values, signature.args, strict=True)
        left, right = (_as_pack(context, builder, *pair, pack) for pair in pairs)
        return build(builder, pack, left, right)


def _instruction(for_whole: str, for_real: str = "") -> Callable[..., Any]:
    def build(builder: Any, pack: _Pack, left: Any, right: Any) -> Any:
        return getattr(builder, for_real if pack == _REAL else for_whole)(left, right)

    return build


def _comparison(symbol: str) -> Callable[..., Any]:
    def build(builder: Any, pack: _Pack, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if pack == _REAL else builder.icmp_signed
        return compare(symbol, left, right)

    return build


_define(operator.add, _instruction("add", "fadd"))
_define(operator.iadd, _instruction("add", "fadd"))
_define(operator.sub, _instruction("sub", "fsub"))
_define(operator.mul, _instruction("mul", "fmul"))
_define(operator.and_, _instruction("and_"))
_define(operator.or_, _instruction("or_"))
_define(operator.xor, _instruction("xor"))
_define(operator.rshift, _instruction("lshr"))
_define(operator.lt, _comparison("<"), _TRUTH)
_define(operator.le, _comparison("<="), _TRUTH)
_define(operator.eq, _comparison("=="), _TRUTH)
_define(operator.ge, _comparison(">="), _TRUTH)
_define(operator.gt, _comparison(">"), _TRUTH)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the pack that begins at an index."""
    pack = _pack_for(array.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(first, pack.vector.as_pointer()), align=8)

    return pack(array, types.int64), build


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the pack that begins at an index."""
    pack = _pack_for(array.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, *values[:2])
        vector = _as_pack(context, builder, values[2], value, pack)
        builder.store(vector, builder.bitcast(first, pack.vector.as_pointer()), align=8)

    return types.none(array, types.int64, value), build


@intrinsic
def gather(typing: Any, array: Any, offset: Any, indices: Any, first: Any) -> Any:
    """Return the pack whose lane i is array[offset + indices[first + i]]."""
    pack = _pack_for(array.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = _address(context, builder, array, *values[:2])
        listed = _address(context, builder, indices, *values[2:])
        vector = pack.vector(ir.Undefined)
        for lane in map(_LANE_NUMBER, range(PACK)):
            index = builder.load(builder.gep(listed, [lane]))
            entry = builder.load(builder.gep(entries, [index]))
            vector = builder.insert_element(vector, entry, lane)
        return vector

    return pack(array, types.int64, indices, types.int64), build


@intrinsic
def gather_pairs(typing: Any, array: Any, keys: Any, first: Any, mask: Any) -> Any:
    """Return two packs: lane i holds the entry keys[first + i] & mask, and the one after it."""
    result = types.UniTuple(_REAL, 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        listed = _address(context, builder, keys, *values[1:3])
        pair_pointer, pieces = ir.VectorType(ir.DoubleType(), 2).as_pointer(), []
        for lane in map(_LANE_NUMBER, range(PACK)):
            index = builder.and_(builder.load(builder.gep(listed, [lane])), values[3])
            entry = _address(context, builder, array, values[0], index)
            pieces.append(builder.load(builder.bitcast(entry, pair_pointer), align=8))
        while len(pieces) > 2:
            both = range(2 * pieces[0].type.count)
            halves = zip(pieces[::2], pieces[1::2], strict=True)
            pieces = [_shuffled(builder, *two, both) for two in halves]
        left, right = pieces
        packs = [_shuffled(builder, left, right, range(j, 2 * PACK, 2)) for j in (0, 1)]
        return context.make_tuple(builder, result, packs)

    return result(array, keys, types.int64, types.int64), build


@intrinsic
def repeated(typing: Any, number: Any) -> Any:
    """Return a pack with the same number in all lanes."""
    pack = _pack_for(number)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_pack(context, builder, values[0], number, pack)

    return pack(number), build


@intrinsic
def where(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose in each lane, like NumPy's `where`."""
    pack = _pack_for(if_true, if_false)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _as_pack(context, builder, values[1], if_true, pack)
        second = _as_pack(context, builder, values[2], if_false, pack)
        return builder.select(values[0], first, second)

    return pack(_TRUTH, if_true, if_false), build


@intrinsic
def true_lanes(typing: Any, condition: Any) -> Any:
    """Return a whole number whose bit i is set if a condition holds in lane i."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(PACK)), ir.IntType(64))

    return types.int64(_TRUTH), build


@intrinsic
def take_lane(typing: Any, lanes: Any) -> Any:
    """Return the first of some `true_lanes`, and the others."""
    result = types.UniTuple(types.int64, 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (bits,) = values
        first = builder.cttz(bits, cgutils.false_bit)
        others = builder.and_(bits, builder.sub(bits, bits.type(1)))
        return context.make_tuple(builder, result, [first, others])

    return result(types.int64), build


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    """Return the absolute values of a pack of floats."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_REAL.vector, [_REAL.vector])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{PACK}f64")
        return builder.call(function, values)

    return _REAL(_REAL), build


@intrinsic
def float_from_bits(typing: Any, bits: Any) -> Any:
    """Return the floats that have these bits."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], _REAL.vector)

    return _REAL(_WHOLE), build
