"""Launching the products of `product_kernels`, which has the shapes."""

from torch import Tensor

from parser.chart.backends.triton import product_kernels
from parser.chart.backends.triton.launching import block_size, blocks, launch

_ROWS, _BLOCK, _WARPS = 16, 32, 8
# About what it takes to keep a large GPU busy.
_PROGRAMS = 1024


def _strides(*tensors: Tensor) -> list[int]:
    """Of the first two axes. A matrix stands for a batch of one."""
    return [stride for each in tensors for stride in (0, *each.stride())[-3:-1]]


def multiply(
    left: Tensor, right: Tensor, product: Tensor, best: bool, repair: bool = False
) -> None:
    """Write the log-space product into `product`."""
    *groups, rows, columns = product.shape
    launch(
        product_kernels.multiply,
        (blocks(rows, _ROWS) * blocks(columns, _ROWS), *groups),
        *(left, right, product, rows, columns, *_strides(left, right, product)),
        BEST=best,
        REPAIR=repair,
        Y=left.shape[-1],
        ROWS=_ROWS,
        # Most programs have nothing to repair. With few registers, more of them run at once.
        BLOCK=block_size(left.shape[-1], 8 if repair else _BLOCK),
        num_warps=_WARPS,
    )


def left_gradient(left: Tensor, right: Tensor, product: Tensor, counts: Tensor) -> Tensor:
    """The gradient of `left`, given that of the product. For `right`, transpose the product."""
    groups, rows, inner = left.shape
    programs = groups * blocks(rows, _ROWS) * blocks(inner, _BLOCK)
    parts = max(1, min(_PROGRAMS // programs, right.shape[1] // (4 * _ROWS)))
    result = left.new_zeros(parts, *left.shape)
    _add_left_gradient(left, right, product, counts, result, None, (groups, parts))
    return result.sum(0) if parts > 1 else result[0]


def add_sparse_gradient(
    left: Tensor, right: Tensor, product: Tensor, counts: Tensor, result: Tensor, flags: Tensor
) -> None:
    """The same for matrices, added to `result`. Only the rows with a flag have any counts."""
    _add_left_gradient(left, right, product, counts, result, flags, (1, 1))


def _add_left_gradient(
    left: Tensor,
    right: Tensor,
    product: Tensor,
    counts: Tensor,
    result: Tensor,
    flags: Tensor | None,
    grid: tuple[int, int],
) -> None:
    rows, inner = left.shape[-2:]
    block = block_size(inner, _BLOCK)
    launch(
        product_kernels.add_left_gradient,
        (blocks(rows, _ROWS) * blocks(inner, block), *grid),
        *(left, right, product, counts, result, result if flags is None else flags),
        *(rows, right.shape[-2], *_strides(left, right, product), product.stride(-1)),
        SPARSE=flags is not None,
        Y=inner,
        ROWS=_ROWS,
        BLOCK=block,
        num_warps=_WARPS,
    )
