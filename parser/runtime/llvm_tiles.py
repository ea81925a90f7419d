"""The loops of `tiles`, written in LLVM's own terms through interfaces that are private to numba.

LLVM does not keep a block of the result in vector registers by itself.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range, for_range_slice, unpack_tuple
from numba.extending import intrinsic

# Six rows of two registers hide the latency of a multiply-add, and fit in AVX2's sixteen.
_TILE_HEIGHTS = (6, 3, 1)
_TILE_BYTES = 128 if binding.get_host_cpu_features().get("avx512f") else 64

Step = Callable[[Any, Any, Any, Any], Any]


def _multiply_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    fused = ("contract",)
    return builder.fadd(total, builder.fmul(left, right, flags=fused), flags=fused)


def _add_max(builder: Any, best: Any, left: Any, right: Any) -> Any:
    value = builder.fadd(left, right)
    return builder.select(builder.fcmp_ordered(">", value, best), value, best)


def _add_pair_products(builder: Any, total: Any, left: Any, right: Any) -> Any:
    """Each int32 holds two int16. On x86, LLVM makes one `pmaddwd` of the summed products."""
    count, word = total.type.count, ir.IntType(32)
    halves, wide = ir.VectorType(ir.IntType(16), 2 * count), ir.VectorType(word, 2 * count)
    products = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in (left, right)))
    even, odd = (
        builder.shuffle_vector(products, products, total.type([*range(first, 2 * count, 2)]))
        for first in (0, 1)
    )
    return builder.add(total, builder.add(even, odd))


class _Matrix:
    """An array argument, as generated code sees it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.shape = unpack_tuple(builder, array.shape)
        self.strides = unpack_tuple(builder, array.strides)

    def address(self, row: Any, column: Any, kind: Any) -> Any:
        builder = self.builder
        offsets = map(builder.mul, (row, column), self.strides)
        start = builder.bitcast(self.data, ir.IntType(8).as_pointer())
        return builder.bitcast(builder.gep(start, [builder.add(*offsets)]), kind.as_pointer())

    def load(self, row: Any, column: Any, kind: Any) -> Any:
        return self.builder.load(self.address(row, column, kind), align=1)


def _emit_tile(
    matrices: list[_Matrix], rows: list[Any], column: Any, vector: Any, step: Step, adds: bool
) -> None:
    result, left, right = matrices
    builder, index = result.builder, ir.IntType(32)
    starts = [result.load(row, column, vector) if adds else vector(None) for row in rows]
    totals = [alloca_once_value(builder, start) for start in starts]
    with for_range(builder, left.shape[1]) as inner:
        factors = right.load(inner.index, column, vector)
        for row, total in zip(rows, totals, strict=True):
            scalar = left.load(row, inner.index, vector.element)
            first = builder.insert_element(vector(None), scalar, index(0))
            spread = builder.shuffle_vector(first, first, ir.VectorType(index, vector.count)(None))
            builder.store(step(builder, builder.load(total), spread, factors), total)
    for row, total in zip(rows, totals, strict=True):
        builder.store(builder.load(total), result.address(row, column, vector), align=1)


def _product(step: Step, adds: bool = True) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = zip(signature.args, values, strict=True)
        matrices = [_Matrix(context, builder, *pair) for pair in pairs]
        dtype = signature.args[0].dtype
        vector = ir.VectorType(context.get_value_type(dtype), 8 * _TILE_BYTES // dtype.bitwidth)
        height, width = matrices[0].shape
        size = height.type
        with for_range_slice(builder, size(0), width, size(vector.count)) as (column, _):
            start = size(0)
            for tile in map(size, _TILE_HEIGHTS):
                stop = builder.sub(height, builder.urem(builder.sub(height, start), tile))
                with for_range_slice(builder, start, stop, tile) as (row, _):
                    rows = [builder.add(row, size(below)) for below in range(tile.constant)]
                    _emit_tile(matrices, rows, column, vector, step, adds)
                start = stop

    def product(context: Any, result: Any, left: Any, right: Any) -> Any:
        if all(each.ndim == 2 and each.dtype == result.dtype for each in (result, left, right)):
            return types.void(result, left, right), generate
        return None

    return intrinsic(product)


add_tiles, max_tiles = _product(_multiply_add), _product(_add_max)
set_tiles = _product(_multiply_add, adds=False)
set_pair_tiles = _product(_add_pair_products, adds=False)
