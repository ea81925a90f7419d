"""The reductions that turn one recurrence into a sum over trees or a search for the best."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

Reduction = Callable[[Tensor, int], Tensor]


def chart_dtype(device: torch.device) -> torch.dtype:
    """Charts add up hundreds of scores, so they use float64 wherever the device has it."""
    return torch.float32 if device.type == "mps" else torch.float64


def without_padding(scores: Tensor, lengths: Tensor) -> Tensor:
    """`[B, N, N, ...]` with zeros in the cells that do not count, which may hold even NaN."""
    position = torch.arange(scores.shape[1], device=scores.device)
    counts = (position[:, None] <= position) & (position < lengths[:, None, None])
    return torch.where(counts.view(*counts.shape, *[1] * (scores.dim() - 3)), scores, 0.0)


def log_sum(scores: Tensor, dim: int) -> Tensor:
    """Log-sum-exp in the chart's dtype. A slice that is all -inf has zero gradient, not NaN."""
    dtype = chart_dtype(scores.device)
    top = scores.detach().amax(dim, keepdim=True)
    total = (scores - top.clamp(min=torch.finfo(top.dtype).min)).exp().sum(dim)
    top = top.squeeze(dim)
    return top.to(dtype) + total.masked_fill(top.isneginf(), 1.0).to(dtype).log()


def first_max(scores: Tensor, dim: int) -> Tensor:
    """The maximum. Its gradient goes to the first of tied entries, so it marks a single tree."""
    return scores.max(dim).values


@contextmanager
def recording_gradients() -> Iterator[None]:
    """Let autograd work inside a caller's `no_grad` or `inference_mode`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def gradient_of(total: Callable[[Tensor], Tensor], scores: Tensor) -> Tensor:
    """The gradient of `total(scores).sum()`, itself differentiable if `scores` is being tracked."""
    differentiable = torch.is_grad_enabled() and scores.requires_grad
    with recording_gradients():
        probe = torch.zeros_like(scores, requires_grad=True)
        (gradient,) = torch.autograd.grad(
            total(scores + probe).sum(), probe, create_graph=differentiable
        )
    return gradient
