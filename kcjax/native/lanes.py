"""Operations on 64 values at once, under a bit mask. LLVM lowers them to any vector width.

Arrays are contiguous, and are addressed by a flat offset.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kcjax.native.compiling import LANES

LEAST = -(2**31)
FOLDED = 32
"""So many float64 sums stay in the registers of AVX2 and of NEON."""
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


def _flat(builder: Any, row: Any, width: Any, column: Any) -> Any:
    return builder.add(builder.mul(row, width), column)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _lanes(
    context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int = LANES
) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), count)
    return builder.bitcast(_address(context, builder, kind, array, offset), vector.as_pointer())


def _repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, count), None)
    index = ir.IntType(32)
    first = builder.insert_element(blank, value, index(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, count), None))


def _call(builder: Any, name: str, returned: Any, *values: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(returned, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **flags)


def _kept(builder: Any, vector: Any, mask: Any) -> Any:
    """0 outside `mask`. An AND, since a select can become a masked store, which is slow on AMD."""
    words = ir.VectorType(ir.IntType(32), LANES)
    flags = builder.sext(builder.bitcast(mask, _FLAGS), words)
    return builder.bitcast(builder.and_(builder.bitcast(vector, words), flags), vector.type)


def _add_where(typing: Any, array: Any, offset: Any, mask: Any, amount: Any) -> Any:
    """array[offset + b] += amount, for each bit b of `mask`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _lanes(context, builder, array, *values[:2])
        add = builder.fadd if isinstance(array.dtype, types.Float) else builder.add
        amounts = _kept(builder, _repeated(builder, values[3]), values[2])
        builder.store(add(builder.load(place, align=4), amounts), place, align=4)

    return types.void(array, types.intp, types.uint64, array.dtype), generate


def _largest_sum(typing: Any, first: Any, at: Any, second: Any, to: Any, mask: Any) -> Any:
    """The largest first[at + b] + second[to + b] in int32, over the bits b of `mask`; or LEAST."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = builder.load(_lanes(context, builder, first, *values[:2]), align=4)
        b = builder.load(_lanes(context, builder, second, *values[2:4]), align=4)
        least = _repeated(builder, ir.IntType(32)(LEAST))
        sums = builder.select(builder.bitcast(values[4], _FLAGS), builder.add(a, b), least)
        return _call(builder, f"llvm.vector.reduce.smax.v{LANES}i32", ir.IntType(32), sums)

    return types.int32(first, types.intp, second, types.intp, types.uint64), generate


def _sum_where(typing: Any, array: Any, blocks: Any, masks: Any, start: Any, stop: Any) -> Any:
    """The sum of the float32 array[64 blocks[e] + b], for start <= e < stop and b in masks[e]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = ir.Constant(ir.VectorType(ir.FloatType(), LANES), None)
        total = cgutils.alloca_once_value(builder, zeros)
        index = values[3].type
        with cgutils.for_range(builder, values[4], values[3]) as loop:
            block = builder.load(_address(context, builder, blocks, values[1], loop.index))
            mask = builder.load(_address(context, builder, masks, values[2], loop.index))
            offset = builder.mul(builder.zext(block, index), index(LANES))
            found = builder.load(_lanes(context, builder, array, values[0], offset), align=4)
            builder.store(builder.fadd(builder.load(total), _kept(builder, found, mask)), total)
        name = f"llvm.vector.reduce.fadd.v{LANES}f32"
        zero = ir.FloatType()(0)
        return _call(builder, name, zero.type, zero, builder.load(total), fastmath=("reassoc",))

    return types.float32(array, blocks, masks, types.intp, types.intp), generate


def _largest_lane(typing: Any, array: Any, offset: Any) -> Any:
    """The largest float64 array[offset + b]. None is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = builder.load(_lanes(context, builder, array, *values), align=8)
        name = f"llvm.vector.reduce.fmax.v{LANES}f64"
        return _call(builder, name, ir.DoubleType(), found, fastmath=("nnan",))

    return types.float64(array, types.intp), generate


def _share_a_bit(typing: Any, table: Any, offset: Any, rows: Any, count: Any) -> Any:
    """Whether the first `count` of `rows` share a bit. Row r is table[offset + 8 r:][:8]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), 8)
        index = values[1].type
        octet = ir.IntType(8)
        common = cgutils.alloca_once_value(builder, ir.Constant(words, [-1] * 8))

        def any_left() -> Any:
            flags = builder.icmp_unsigned("!=", builder.load(common), ir.Constant(words, None))
            return builder.icmp_unsigned("!=", builder.bitcast(flags, octet), octet(0))

        with cgutils.for_range(builder, values[3]) as loop:
            row = builder.load(_address(context, builder, rows, values[2], loop.index))
            at = builder.add(values[1], builder.mul(builder.zext(row, index), index(8)))
            place = _lanes(context, builder, table, values[0], at, 8)
            builder.store(builder.and_(builder.load(common), builder.load(place, align=8)), common)
            with builder.if_then(builder.not_(any_left())):
                loop.do_break()
        return any_left()

    return types.boolean(table, types.intp, rows, types.intp), generate


def _comparison(sign: str) -> Any:
    """The mask of the b for which array[offset + b] compares so with `limit`."""

    def compare(typing: Any, array: Any, offset: Any, limit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = builder.load(_lanes(context, builder, array, *values[:2]), align=4)
            is_float = isinstance(array.dtype, types.Float)
            test = builder.fcmp_ordered if is_float else builder.icmp_signed
            return builder.bitcast(test(sign, found, _repeated(builder, values[2])), ir.IntType(64))

        return types.uint64(array, types.intp, array.dtype), generate

    return intrinsic(compare)


def _fold(step: Callable[[Any, Any, Any, Any], Any]) -> Any:
    """out[b] = `step` folded over the attributes a of tiles[leaf, a, b] and points[row, a]."""

    def fold(typing: Any, tiles: Any, leaf: Any, points: Any, row: Any, out: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            shape = context.make_array(points)(context, builder, values[2]).shape
            width = builder.extract_value(shape, 1)
            zeros = ir.Constant(ir.VectorType(ir.DoubleType(), FOLDED), None)
            for first in map(width.type, range(0, LANES, FOLDED)):
                total = cgutils.alloca_once_value(builder, zeros)
                with cgutils.for_range(builder, width) as loop:
                    at, to = (_flat(builder, values[n], width, loop.index) for n in (1, 3))
                    at = _flat(builder, at, at.type(LANES), first)
                    tile = _lanes(context, builder, tiles, values[0], at, FOLDED)
                    point = builder.load(_address(context, builder, points, values[2], to))
                    operands = builder.load(tile, align=8), _repeated(builder, point, FOLDED)
                    builder.store(step(builder, builder.load(total), *operands), total)
                place = _lanes(context, builder, out, values[4], first, FOLDED)
                builder.store(builder.load(total), place, align=8)

        return types.void(tiles, types.intp, points, types.intp, out), generate

    return intrinsic(fold)


def _four_gaps(step: Callable[[Any, Any, Any], Any], reduction: str) -> Any:
    """out[:4] = `step` folded over |first[row + r] - second[other]|, for float32 rows of 16 n."""

    def fold(typing: Any, first: Any, row: Any, second: Any, other: Any, out: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            width = builder.extract_value(
                context.make_array(first)(context, builder, values[0]).shape, 1
            )
            vector = ir.VectorType(ir.FloatType(), 16)
            index = width.type
            totals = [
                cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(4)
            ]

            def load(kind: Any, array: Any, number: Any, at: Any) -> Any:
                place = _lanes(context, builder, kind, array, _flat(builder, number, width, at), 16)
                return builder.load(place, align=4)

            with cgutils.for_range_slice(builder, index(0), width, index(16)) as (at, _):
                theirs = load(second, values[2], values[3], at)
                for r, total in enumerate(totals):
                    ours = load(first, values[0], builder.add(values[1], index(r)), at)
                    gap = _call(builder, "llvm.fabs.v16f32", vector, builder.fsub(ours, theirs))
                    builder.store(step(builder, builder.load(total), gap), total)
            for r, total in enumerate(totals):
                start = [ir.FloatType()(0)] * (reduction == "fadd")
                name = f"llvm.vector.reduce.{reduction}.v16f32"
                flags = ("reassoc", "nnan")
                found = _call(
                    builder, name, ir.FloatType(), *start, builder.load(total), fastmath=flags
                )
                builder.store(found, _address(context, builder, out, values[4], index(r)))

        return types.void(first, types.intp, second, types.intp, out), generate

    return intrinsic(fold)


def _extreme(name: str) -> Any:
    """Of two floats. `min` and `max` are selects, and so can become masked stores too."""

    def choose(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, f"llvm.{name}.f64", ir.DoubleType(), *values)

        return types.float64(types.float64, types.float64), generate

    return intrinsic(choose)


def _plus_square(builder: Any, total: Any, value: Any) -> Any:
    return builder.fadd(total, builder.fmul(value, value))


def _gap(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{FOLDED}f64", a.type, builder.fsub(a, b))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


add_where: Any = intrinsic(_add_where)
largest_sum: Any = intrinsic(_largest_sum)
sum_where: Any = intrinsic(_sum_where)
share_a_bit: Any = intrinsic(_share_a_bit)
largest_lane: Any = intrinsic(_largest_lane)
smaller, larger = _extreme("minnum"), _extreme("maxnum")
at_most, at_least = _comparison("<="), _comparison(">=")
squared_gaps = _fold(lambda make, total, a, b: _plus_square(make, total, make.fsub(a, b)))
squared_sums = _fold(lambda make, total, a, b: _plus_square(make, total, make.fadd(a, b)))
summed_gaps = _fold(lambda make, total, a, b: make.fadd(total, _gap(make, a, b)))
largest_gaps = _fold(lambda make, total, a, b: _larger(make, total, _gap(make, a, b)))
four_summed_gaps = _four_gaps(lambda make, total, gap: make.fadd(total, gap), "fadd")
four_largest_gaps = _four_gaps(_larger, "fmax")
