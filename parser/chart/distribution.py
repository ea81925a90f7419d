"""What the distributions over trees share: lengths, backends and cached queries."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar

import torch
from torch import Tensor

from parser.runtime.threads import survive_forks

Backend = Literal["auto", "numba", "torch", "torch-struct"]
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

    # Modules by backend. They are imported on first use: numba and torch-struct are slow to load.
    _BACKENDS: Mapping[str, str]

    def __init__(self, scores: Tensor, lengths: Lengths, backend: Backend) -> None:
        survive_forks()
        # Autograd could not use a copy that was made under `inference_mode`.
        with torch.inference_mode(False):
            # Where they were checked, so that a chart made from this one need not read a GPU.
            self._given_lengths = _checked_lengths(lengths, *scores.shape[:2])
            self.lengths = self._given_lengths.to(scores.device)
        self._backend = backend
        self._chart = _load_backend(self._BACKENDS, backend, scores.device)
        self._dtype = torch.promote_types(scores.dtype, torch.float32)
        self._inference, self._tracked = torch.is_inference_mode_enabled(), torch.is_grad_enabled()

    @property
    def batch_shape(self) -> torch.Size:
        return self.lengths.shape

    @query
    def partition(self) -> Tensor:
        """Log Z, `[B]`; -inf for a row with no tree."""
        return self._log_z.to(self._dtype)

    @query
    def has_tree(self) -> Tensor:
        """Whether any tree is allowed, `[B]`. A row with none has all-zero marginals and argmax."""
        return ~self._log_z.isneginf()

    @query
    def _log_z(self) -> Tensor:
        raise NotImplementedError


def _checked_lengths(lengths: Lengths, batch: int, size: int) -> Tensor:
    checked = (
        torch.full((batch,), size, device="cpu") if lengths is None else torch.as_tensor(lengths)
    )
    if checked.shape != (batch,) or (batch and checked.is_floating_point()):
        raise ValueError(
            f"lengths must be {batch} integers, one a row, not {checked.dtype} "
            f"of shape {list(checked.shape)}"
        )
    if checked.is_meta:
        return checked.long()
    checked = checked.to("cpu", torch.long, copy=True)
    for row, length in enumerate(checked.tolist()):
        if not 1 <= length <= size:
            raise ValueError(f"lengths must be from 1 to {size}, but row {row} has {length}")
    return checked


def _load_backend(modules: Mapping[str, str], backend: Backend, device: torch.device) -> Any:
    if backend == "auto":
        backend = "numba" if device.type == "cpu" else "torch"
    if backend not in modules:
        raise ValueError(f"backend must be auto, {', '.join(modules)}; not {backend!r}")
    if backend == "numba" and device.type != "cpu":
        raise ValueError(f"the numba backend runs on the CPU, but the scores are on {device}")
    return importlib.import_module(f"parser.chart.backends.{modules[backend]}")
