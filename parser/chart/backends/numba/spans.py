"""The span chart on the CPU kernels, joined to autograd."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from parser.chart.backends.numba import label_kernels, span_kernels
from parser.chart.backends.reference import twin_gradients
from parser.chart.backends.torch import spans as span_torch
from parser.runtime.arrays import as_array
from parser.runtime.threads import in_threads

_NUMBERS_A_PART = 2**18


def _inside_outside(spans: Tensor, lengths: Tensor, with_marginals: bool) -> tuple[Tensor, Tensor]:
    log_z, marginals = span_kernels.inside_outside(
        as_array(spans), as_array(lengths), with_marginals
    )
    return torch.from_numpy(log_z), torch.from_numpy(marginals)


class _InsideOutside(torch.autograd.Function):
    """Log Z and the marginals. The second is the gradient of the first, so no chart is kept."""

    @staticmethod
    def forward(ctx: Any, spans: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        log_z, marginals = _inside_outside(spans, lengths, with_marginals=True)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(spans, lengths, marginals)
        return log_z, marginals

    @staticmethod
    def backward(
        ctx: Any, log_z_grad: Tensor | None, marginals_grad: Tensor | None
    ) -> tuple[Tensor | None, None]:
        spans, lengths, marginals = ctx.saved_tensors
        gradient = (
            None
            if log_z_grad is None
            else log_z_grad.to(marginals.dtype)[:, None, None] * marginals
        )
        if marginals_grad is not None:
            (second,) = twin_gradients(
                lambda own: span_torch.marginals(own, lengths), [spans], marginals_grad
            )
            gradient = second if gradient is None else gradient + second
        return gradient, None


def _by_rows(kernel: Callable[..., None], *tensors: Tensor) -> None:
    """Run a kernel on parts of the batch, each large enough to be worth a thread."""
    arrays, step = (
        list(map(as_array, tensors)),
        max(1, _NUMBERS_A_PART // tensors[0].shape[1:].numel()),
    )
    starts = range(0, len(tensors[0]), step)
    in_threads(lambda start: kernel(*(array[start : start + step] for array in arrays)), starts)


class _SumLabels(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, lengths: Tensor) -> Tensor:
        ctx.save_for_backward(scores, lengths)
        spans = scores.new_zeros(scores.shape[:3], dtype=torch.float64)
        _by_rows(label_kernels.sum_labels, scores, lengths, spans)
        return spans

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        scores, lengths = ctx.saved_tensors
        return spread_labels(scores, grad, lengths), None


class _SpreadLabels(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
        ctx.save_for_backward(scores, weights, lengths)
        # numpy asks for huge pages, which makes fresh memory several times cheaper.
        result = torch.from_numpy(np.empty(scores.shape, np.float32))
        _by_rows(label_kernels.spread_labels, scores, weights.double(), lengths, result)
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, lengths = ctx.saved_tensors
        return *twin_gradients(
            partial(span_torch.spread_labels, lengths=lengths), inputs, grad
        ), None


def sum_labels(scores: Tensor, lengths: Tensor) -> Tensor:
    own: Any = _SumLabels.apply if scores.dtype == torch.float32 else span_torch.sum_labels
    spans: Tensor = own(scores, lengths)
    return spans


def spread_labels(scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
    own: Any = _SpreadLabels.apply if scores.dtype == torch.float32 else span_torch.spread_labels
    spread: Tensor = own(scores, weights, lengths)
    return spread


def log_partition(spans: Tensor, lengths: Tensor) -> Tensor:
    if not (torch.is_grad_enabled() and spans.requires_grad):
        return _inside_outside(spans, lengths, with_marginals=False)[0]
    log_z: Tensor = _InsideOutside.apply(spans, lengths)[0]  # type: ignore[no-untyped-call]
    return log_z


def marginals(spans: Tensor, lengths: Tensor) -> Tensor:
    result: Tensor = _InsideOutside.apply(spans, lengths)[1]  # type: ignore[no-untyped-call]
    return result


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return torch.from_numpy(span_kernels.viterbi(as_array(spans), as_array(lengths)))


def sample_trees(spans: Tensor, lengths: Tensor, count: int, generator: Generator | None) -> Tensor:
    uniforms = torch.rand(count, *spans.shape[:2], dtype=torch.float64, generator=generator)
    return torch.from_numpy(span_kernels.sample(*map(as_array, (spans, lengths, uniforms))))
