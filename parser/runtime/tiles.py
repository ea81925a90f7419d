"""Small matrix products inside a kernel, where a call to BLAS would cost more than the product.

The result's rows, and those of the right factor, must be contiguous and `padded` long. The left
factor may have any strides.
"""

from typing import Any

import numpy as np

from parser.runtime.compiling import Floats, inner_kernel, kernel

_PADDING = 32
_CACHE_LINE = 64


def padded(columns: int) -> int:
    """The length that a row of so many columns must be given."""
    return -(-columns // _PADDING) * _PADDING


@inner_kernel
def _add_loops(result: Floats, left: Floats, right: Floats) -> None:
    for row in range(len(result)):
        for inner in range(left.shape[1]):
            for column in range(result.shape[1]):
                result[row, column] += left[row, inner] * right[inner, column]


@inner_kernel
def _set_loops(result: Floats, left: Floats, right: Floats) -> None:
    result[:] = 0.0
    _add_loops(result, left, right)


@inner_kernel
def _max_loops(result: Floats, left: Floats, right: Floats) -> None:
    for row in range(len(result)):
        for inner in range(left.shape[1]):
            for column in range(result.shape[1]):
                value = left[row, inner] + right[inner, column]
                if value > result[row, column]:
                    result[row, column] = value


@inner_kernel
def _set_pair_loops(result: Any, left: Any, right: Any) -> None:
    """`result[:] = left @ right` in int32, where each int32 of the factors holds two int16."""
    for row in range(len(result)):
        for column in range(result.shape[1]):
            total = 0
            for inner in range(left.shape[1]):
                one, other = left[row, inner], right[inner, column]
                total += np.int16(one) * np.int16(other) + (one >> 16) * (other >> 16)
            result[row, column] = total


try:
    from parser.runtime.llvm_tiles import add_tiles as add_tiles
    from parser.runtime.llvm_tiles import max_tiles
    from parser.runtime.llvm_tiles import set_pair_tiles as set_pair_tiles
    from parser.runtime.llvm_tiles import set_tiles as set_tiles

    HAS_FAST_TILES = True
except (ImportError, AttributeError, RuntimeError):  # The same results, more slowly.
    add_tiles, max_tiles, set_tiles = _add_loops, _max_loops, _set_loops
    set_pair_tiles, HAS_FAST_TILES = _set_pair_loops, False


@kernel
def set_product(result: Floats, left: Floats, right: Floats) -> None:
    """`result[:] = left @ right`."""
    set_tiles(result, left, right)


@kernel
def add_product(result: Floats, left: Floats, right: Floats) -> None:
    """`result += left @ right`."""
    add_tiles(result, left, right)


@kernel
def max_product(result: Floats, left: Floats, right: Floats) -> None:
    """The same with the maximum for addition, and addition for multiplication."""
    max_tiles(result, left, right)


@kernel
def aligned_zeros(like: Floats, shape: tuple[int, int, int]) -> Floats:
    """Vectors that straddle cache lines cost a third more."""
    size = shape[0] * shape[1] * shape[2]
    spare = np.zeros(size + _CACHE_LINE, like.dtype)
    start = (_CACHE_LINE - np.int64(spare.ctypes.data) % _CACHE_LINE) // like.itemsize
    return spare[start : start + size].reshape(shape)
