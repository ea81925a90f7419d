"""The reductions that turn one recurrence into a sum over trees or a search for the best."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Generator, Tensor

LOG2_E = math.log2(math.e)

Reduction = Callable[[Tensor, int], Tensor]


def chart_dtype(device: torch.device) -> torch.dtype:
    """Charts add up hundreds of scores, so they use float64 wherever the device has it."""
    return torch.float32 if device.type == "mps" else torch.float64


def without_padding(scores: Tensor, lengths: Tensor) -> Tensor:
    """`[B, N, N, ...]` with zeros in the cells that do not count, which may hold even NaN."""
    position = torch.arange(scores.shape[1], device=scores.device)
    counts = (position[:, None] <= position) & (position < lengths[:, None, None])
    return torch.where(counts.view(*counts.shape, *[1] * (scores.dim() - 3)), scores, 0.0)


def exp_below(scores: Tensor, top: Tensor) -> Tensor:
    """`exp(scores - top)`, and 0 where both are -inf."""
    # On x86, `torch.exp` is fifty times slower wherever it underflows.
    return (scores - top.clamp(min=torch.finfo(top.dtype).min)).mul_(LOG2_E).exp2_()


def log_of(values: Tensor) -> Tensor:
    """The logarithm, with derivatives that do not overflow at or near zero."""
    is_zero = values < 1024 * torch.finfo(values.dtype).tiny
    safe = values.masked_fill(is_zero, 1.0)
    # The second derivative of a plain logarithm squares its argument.
    return ((safe / safe.detach()).log() + safe.detach().log()).masked_fill(is_zero, -torch.inf)


def log_sum(scores: Tensor, dim: int) -> Tensor:
    """Log-sum-exp in the chart's dtype. A slice that is all -inf has zero gradient, not NaN."""
    dtype = chart_dtype(scores.device)
    top = scores.detach().amax(dim, keepdim=True)
    total = exp_below(scores, top).sum(dim)
    top = top.squeeze(dim)
    return top.to(dtype) + total.masked_fill(top.isneginf(), 1.0).to(dtype).log()


def first_max(scores: Tensor, dim: int) -> Tensor:
    """The maximum. Its gradient goes to the first of tied entries, so it marks a single tree."""
    return scores.max(dim).values


class Semiring:
    """Scores multiply by adding, and `reduce` sums them."""

    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction

    def reduce(self, scores: Tensor, dim: int) -> Tensor:
        return self._reduction(scores, dim)

    def multiplier(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        """The function that multiplies a matrix by `right`."""
        return lambda left: self.reduce(left.unsqueeze(-1) + right.unsqueeze(-3), -2)


class _ScaledLog(Semiring):
    def multiplier(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        """A true matrix product, between a shifted exponential and a logarithm.

        An entry of `right` counts as -inf if it underflows beside the largest of its row.
        """
        row_tops = right.detach().amax(-1, keepdim=True)
        factors = exp_below(right, row_tops)

        def multiply(left: Tensor) -> Tensor:
            left = left + row_tops.transpose(-1, -2)
            top = left.detach().amax(-1, keepdim=True)
            return log_of(exp_below(left, top) @ factors) + top

        return multiply


class _Choice(torch.autograd.Function):
    """A product whose gradient marks one term of each sum, and keeps only the two factors.

    A single tree uses at most one entry in each row of a product.
    """

    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor, product: Tensor, pick: Reduction) -> Tensor:
        ctx.save_for_backward(left, right)
        ctx.pick = pick
        return product.clone()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        left, right = ctx.saved_tensors
        used, column = grad.max(-1, keepdim=True)
        columns = right.mT.expand(*grad.shape[:-2], -1, -1)
        terms = left + columns.gather(-2, column.expand(*used.shape[:-1], left.shape[-1]))
        left_grad = torch.zeros_like(terms).scatter(-1, ctx.pick(terms, -1), used)
        right_grad = (
            (left_grad.mT @ grad).sum_to_size(right.shape) if ctx.needs_input_grad[1] else None
        )
        return left_grad, right_grad, None, None


class Choosing(Semiring):
    """The values of `base`, with a gradient that marks the one tree that `pick` leads to."""

    def __init__(self, base: Semiring, pick: Reduction) -> None:
        self._base, self._pick = base, pick

    def reduce(self, scores: Tensor, dim: int) -> Tensor:
        picked = scores.gather(dim, self._pick(scores.detach(), dim)).squeeze(dim)
        # Zero, but with the picked term's gradient.
        mark = (picked - picked.detach()).masked_fill(picked.isneginf(), 0.0)
        return self._base.reduce(scores.detach(), dim) + mark

    def multiplier(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        multiply = self._base.multiplier(right.detach())
        choose: Any = _Choice.apply
        return lambda left: choose(left, right, multiply(left.detach()), self._pick)


LOG, SCALED_LOG, MAX = Semiring(log_sum), _ScaledLog(log_sum), Semiring(first_max)
VITERBI = Choosing(MAX, lambda scores, dim: scores.argmax(dim, keepdim=True))


def draw(scores: Tensor, dim: int, generator: Generator | None) -> Tensor:
    """An index along `dim`, which is kept, with the probability that softmax gives it."""
    noise = torch.empty_like(scores).exponential_(generator=generator).log()
    top = scores.amax(dim, keepdim=True).clamp(min=torch.finfo(scores.dtype).min)
    return (scores - top - noise).argmax(dim, keepdim=True)


def sampling(generator: Generator | None) -> Semiring:
    return Choosing(SCALED_LOG, lambda scores, dim: draw(scores, dim, generator))
