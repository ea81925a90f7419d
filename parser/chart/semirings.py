"""The reductions that turn one recurrence into a sum over trees or a search for the best."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor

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
    """The logarithm, with a gradient that does not overflow at or near zero."""
    is_zero = values < torch.finfo(values.dtype).tiny
    return values.masked_fill(is_zero, 1.0).log().masked_fill(is_zero, -torch.inf)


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


@dataclass(frozen=True)
class Semiring:
    """Scores multiply by adding, and `reduce` sums them."""

    reduce: Reduction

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


LOG, SCALED_LOG, MAX = Semiring(log_sum), _ScaledLog(log_sum), Semiring(first_max)


@contextmanager
def recording_gradients() -> Iterator[None]:
    """Let autograd work inside a caller's `no_grad` or `inference_mode`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def gradients_of(
    total: Callable[..., Tensor], *scores: Tensor, fixed: Sequence[Tensor] = ()
) -> tuple[Tensor, ...]:
    """The gradients of `total(*scores, *fixed).sum()` for `scores`.

    They are themselves differentiable if any argument is being tracked.
    """
    tracked = torch.is_grad_enabled() and any(each.requires_grad for each in (*scores, *fixed))

    def private(tensor: Tensor) -> Tensor:
        if tracked and tensor.requires_grad:
            return tensor.view_as(tensor)
        return _outside_inference(tensor).detach()

    with recording_gradients():
        probes = [private(tensor).requires_grad_() for tensor in scores]
        result = total(*probes, *map(private, fixed)).sum()
        if not result.requires_grad:
            return tuple(map(torch.zeros_like, probes))
        return torch.autograd.grad(result, probes, create_graph=tracked, materialize_grads=True)


def _outside_inference(tensor: Tensor) -> Tensor:
    """Autograd cannot use what was made under `inference_mode`. A copy keeps expanded axes so."""
    if not tensor.is_inference():
        return tensor
    distinct = tuple(slice(None if stride else 1) for stride in tensor.stride())
    return tensor[distinct].clone().expand(tensor.shape)
