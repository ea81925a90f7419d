"""What the distributions over trees share: lengths, backends and cached queries."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor

from parser.chart.backends.selection import Backend as Backend
from parser.chart.backends.selection import Kind, choose_backend
from parser.chart.precision import Precise
from parser.runtime.threads import survive_forks

Lengths = Tensor | Sequence[int] | None
Answer = TypeVar("Answer")


def query(method: Callable[[Any], Answer]) -> "cached_property[Answer]":
    """Computed once, in the autograd mode of the constructor's caller.

    Otherwise a first look under `no_grad` would cut the gradient of every later query.
    """

    @wraps(method)
    def compute(chart: "TreeDistribution") -> Answer:
        with torch.inference_mode(chart._inference), torch.set_grad_enabled(chart._tracked):
            return method(chart)

    return cached_property(compute)


class TreeDistribution:
    """A batch of distributions. `scores` is any of their inputs that is `[B, N, ...]`."""

    _KIND: ClassVar[Kind]
    _BACKENDS: ClassVar[Sequence[Backend]] = ("numba", "triton", "torch", "torch-struct")

    def __init__(self, scores: Tensor, lengths: Lengths, backend: Backend) -> None:
        survive_forks()
        # Autograd could not use a copy that was made under `inference_mode`.
        with torch.inference_mode(False):
            # Where they were checked, so that a chart made from this one need not read a GPU.
            self._given_lengths = _checked_lengths(lengths, *scores.shape[:2])
            self.lengths = self._given_lengths.to(scores.device, non_blocking=scores.is_cuda)
        self._backend = backend
        self._chosen_backend = choose_backend(backend, self._BACKENDS, self._KIND, scores)
        self._event_shape = scores.shape[1:]
        self._dtype = torch.promote_types(scores.dtype, torch.float32)
        self._inference, self._tracked = torch.is_inference_mode_enabled(), torch.is_grad_enabled()

    @property
    def batch_shape(self) -> torch.Size:
        """`[B]`."""
        return self.lengths.shape

    @property
    def event_shape(self) -> torch.Size:
        """As in torch-struct: `[N, N, L]` for a `TreeCRF`, and `[N, T]` for a grammar."""
        return self._event_shape

    @query
    def partition(self) -> Tensor:
        """Log Z, `[B]`; -inf for a row with no tree."""
        return self._log_z.value().to(self._dtype)

    @query
    def has_tree(self) -> Tensor:
        """Whether any tree is allowed, `[B]`. A row with none has all-zero marginals and argmax."""
        return ~self._log_z.rest.isneginf()

    @query
    def _log_z(self) -> Precise:
        raise NotImplementedError

    def _backend_for(self, scores: Tensor) -> Backend:
        """The backend for a chart of `scores` that is made from this one."""
        return self._backend if scores.device == self.lengths.device else "auto"


def _checked_lengths(lengths: Lengths, batch: int, size: int) -> Tensor:
    checked = (
        torch.full((batch,), size, device="cpu") if lengths is None else torch.as_tensor(lengths)
    )
    if checked.shape != (batch,) or (batch and checked.is_floating_point()):
        raise ValueError(
            f"lengths must be {batch} integers, one per row, not {checked.dtype} "
            f"of shape {list(checked.shape)}"
        )
    if checked.is_meta:
        return checked.long()
    checked = checked.to("cpu", torch.long, copy=True)
    for row, length in enumerate(checked.tolist()):
        if not 1 <= length <= size:
            raise ValueError(f"lengths must be from 1 to {size}, but row {row} has {length}")
    return checked


def in_shape(trees: Tensor, sample_shape: Sequence[int]) -> Tensor:
    """Turn a first axis of samples, which has at least one, into `sample_shape`."""
    return trees[: math.prod(sample_shape)].reshape(*sample_shape, *trees.shape[1:])
