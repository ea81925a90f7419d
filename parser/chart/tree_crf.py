"""A distribution over labelled binary trees, scored span by span."""

import importlib
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Literal, Protocol, cast

import torch
from torch import Tensor

from parser.chart.semirings import chart_dtype, log_sum, without_padding

Backend = Literal["auto", "numba", "torch", "torch-struct"]
# Imported on first use: numba and torch-struct are slow to load.
_BACKEND_MODULES = {"numba": "span_numba", "torch": "span_torch", "torch-struct": "span_struct"}


class _SpanChart(Protocol):
    def log_partition(self, spans: Tensor, lengths: Tensor) -> Tensor: ...
    def marginals(self, spans: Tensor, lengths: Tensor) -> Tensor: ...
    def best_tree(self, spans: Tensor, lengths: Tensor) -> Tensor: ...


def _query(method: Callable[["TreeCRF"], Tensor]) -> "cached_property[Tensor]":
    """Computed once, in the autograd mode of the constructor's caller.

    Otherwise a first look under `no_grad` would cut the gradient of every later query.
    """

    @wraps(method)
    def compute(crf: "TreeCRF") -> Tensor:
        with torch.inference_mode(crf._inference), torch.set_grad_enabled(crf._tracked):
            return method(crf)

    return cached_property(compute)


class TreeCRF:
    """The span CRF of Stern et al. (2017) and Zhang et al. (2020), with torch-struct's interface.

    A structure is a binary tree with one label on each of its 2n - 1 spans, and its probability is
    proportional to the exponential of their summed scores.

    Args:
        log_potentials: `[B, N, N, L]`. Cell `[b, i, j, l]` scores label `l` over words `i` to `j`
            inclusive, and -inf forbids it. The lower triangle and the padding are ignored.
        lengths: `[B]`, each from 1 to N. By default all are N.
        backend: `"auto"` is `"numba"` on the CPU and `"torch"` on any other device.

    >>> crf = TreeCRF(torch.zeros(1, 4, 4, 1))
    >>> round(crf.partition.exp().item())  # The binary trees over four words.
    5
    """

    def __init__(
        self,
        log_potentials: Tensor,
        lengths: Tensor | Sequence[int] | None = None,
        *,
        backend: Backend = "auto",
    ) -> None:
        shape = tuple(log_potentials.shape)
        if len(shape) != 4 or shape[1] != shape[2] or 0 in shape[1:]:
            raise ValueError(f"log_potentials must be [B, N, N, L] with N, L >= 1, not {shape}")
        self.log_potentials = log_potentials
        # Autograd could not use a copy that was made under `inference_mode`.
        with torch.inference_mode(False):
            self.lengths = _checked_lengths(lengths, *shape[:2]).to(
                log_potentials.device, torch.long, copy=True
            )
        self._chart = _load_backend(backend, log_potentials.device)
        self._dtype = torch.promote_types(log_potentials.dtype, torch.float32)
        self._inference, self._tracked = torch.is_inference_mode_enabled(), torch.is_grad_enabled()

    @_query
    def partition(self) -> Tensor:
        """Log Z, `[B]`; -inf for a row with no tree."""
        return self._log_z.to(self._dtype)

    @_query
    def has_tree(self) -> Tensor:
        """Whether any tree is allowed, `[B]`. A row with none has all-zero marginals and argmax."""
        return ~self._log_z.isneginf()

    @_query
    def marginals(self) -> Tensor:
        """The probability of each labelled span, `[B, N, N, L]`: the gradient of `partition`."""
        spans = self._chart.marginals(self._spans, self.lengths).to(self._dtype).unsqueeze(-1)
        if self.log_potentials.shape[-1] == 1:
            return spans
        forbidden = self._spans.isneginf().unsqueeze(-1)
        return spans * self._scores.masked_fill(forbidden, 0.0).softmax(-1)

    @_query
    def argmax(self) -> Tensor:
        """The best tree as 0/1 `[B, N, N, L]`. Ties go to right-branching and the first label."""
        scores = self._scores.detach()
        best, labels = scores.max(-1, keepdim=True)
        chosen = self._chart.best_tree(best.squeeze(-1), self.lengths)
        return torch.zeros_like(scores).scatter(-1, labels, chosen.to(self._dtype).unsqueeze(-1))

    @_query
    def max(self) -> Tensor:
        """The score of the best tree, `[B]`; -inf for a row with no tree."""
        no_tree = self.argmax[:, 0, 0].sum(-1) == 0
        return self._score(self.argmax).masked_fill(no_tree, -torch.inf).to(self._dtype)

    def log_prob(self, value: Tensor) -> Tensor:
        """The log-probability `[..., B]` of trees given as 0/1 `[..., B, N, N, L]`.

        That `value` holds trees is not checked.
        """
        if value.shape[-4:] != self.log_potentials.shape:
            raise ValueError(
                f"expected trees of shape [..., {', '.join(map(str, self.log_potentials.shape))}], "
                f"not {list(value.shape)}"
            )
        log_prob = self._score(value) - self._log_z
        return log_prob.masked_fill(~self.has_tree, -torch.inf).to(self._dtype)

    def _score(self, value: Tensor) -> Tensor:
        # Not a plain product, since 0 times -inf is NaN.
        cells = (torch.where(value == 0, 0.0, self._scores) * value).sum(-1)
        return cells.sum((-2, -1), dtype=chart_dtype(cells.device))

    @_query
    def _scores(self) -> Tensor:
        return without_padding(self.log_potentials.to(self._dtype), self.lengths)

    @_query
    def _spans(self) -> Tensor:
        """`[B, N, N]`: labels are independent given the tree, so they are summed out first."""
        if self.log_potentials.shape[-1] == 1:
            return self.log_potentials.squeeze(-1).to(self._dtype)
        return log_sum(self._scores, -1)

    @_query
    def _log_z(self) -> Tensor:
        return self._chart.log_partition(self._spans, self.lengths)


def _checked_lengths(lengths: Tensor | Sequence[int] | None, batch: int, size: int) -> Tensor:
    checked = torch.full((batch,), size) if lengths is None else torch.as_tensor(lengths)
    if checked.shape != (batch,) or (batch and checked.is_floating_point()):
        raise ValueError(
            f"lengths must be {batch} integers, one a row, not {checked.dtype} "
            f"of shape {list(checked.shape)}"
        )
    if not checked.is_meta:
        for row, length in enumerate(checked.tolist()):
            if not 1 <= length <= size:
                raise ValueError(f"lengths must be from 1 to {size}, but row {row} has {length}")
    return checked


def _load_backend(backend: Backend, device: torch.device) -> _SpanChart:
    if backend == "auto":
        backend = "numba" if device.type == "cpu" else "torch"
    if backend not in _BACKEND_MODULES:
        raise ValueError(f"backend must be auto, {', '.join(_BACKEND_MODULES)}; not {backend!r}")
    if backend == "numba" and device.type != "cpu":
        raise ValueError(f"the numba backend runs on the CPU, but the scores are on {device}")
    return cast(_SpanChart, importlib.import_module(f"parser.chart.{_BACKEND_MODULES[backend]}"))
