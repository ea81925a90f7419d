"""Joining a backend's span kernels to autograd. Higher derivatives come from the torch backend."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from parser.chart.backends.reference import reference_gradients
from parser.chart.backends.torch import spans as span_torch
from parser.chart.precision import Precise


@dataclass(frozen=True)
class SpanKernels:
    """Three kernels that know nothing of autograd. The methods are those of `SpanBackend`."""

    # From spans, lengths and whether marginals are wanted, to log Z and the marginals.
    inside_outside: Callable[[Precise, Tensor, bool], tuple[Precise, Tensor]]
    # These two are given float32 only.
    label_sums: Callable[[Tensor, Tensor], Precise]
    label_shares: Callable[[Tensor, Tensor, Tensor], Tensor]

    def sum_labels(self, scores: Tensor, lengths: Tensor) -> Precise:
        if scores.dtype != torch.float32:
            return span_torch.sum_labels(scores, lengths)
        return Precise(*_SumLabels.apply(self, scores, lengths))  # type: ignore[no-untyped-call]

    def spread_labels(self, scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
        if scores.dtype != torch.float32:
            return span_torch.spread_labels(scores, weights, lengths)
        spread: Tensor = _SpreadLabels.apply(self, scores, weights, lengths)  # type: ignore[no-untyped-call]
        return spread

    def log_partition(self, spans: Precise, lengths: Tensor) -> Precise:
        if not (torch.is_grad_enabled() and spans.rest.requires_grad):
            return self.inside_outside(spans, lengths, False)[0]
        return Precise(*_InsideOutside.apply(self, *spans, lengths)[:2])  # type: ignore[no-untyped-call]

    def marginals(self, spans: Precise, lengths: Tensor) -> Tensor:
        if not (torch.is_grad_enabled() and spans.rest.requires_grad):
            return self.inside_outside(spans, lengths, True)[1]
        result: Tensor = _InsideOutside.apply(self, *spans, lengths)[2]  # type: ignore[no-untyped-call]
        return result


class _InsideOutside(torch.autograd.Function):
    """Log Z and the marginals. The second is the gradient of the first, so no chart is kept."""

    @staticmethod
    def forward(
        ctx: Any, kernels: SpanKernels, rest: Tensor, whole: Tensor | None, lengths: Tensor
    ) -> tuple[Tensor, Tensor | None, Tensor]:
        log_z, marginals = kernels.inside_outside(Precise(rest, whole), lengths, True)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(rest, whole, lengths, marginals)
        return log_z.rest, log_z.whole, marginals

    @staticmethod
    def backward(
        ctx: Any, log_z_grad: Tensor | None, _: None, marginals_grad: Tensor | None
    ) -> tuple[Tensor | None, ...]:
        rest, whole, lengths, marginals = ctx.saved_tensors
        gradient = None
        if log_z_grad is not None:
            gradient = log_z_grad.to(marginals.dtype).view(-1, 1, 1) * marginals
        if marginals_grad is not None:
            (second,) = reference_gradients(
                lambda spans: span_torch.marginals(Precise(spans, whole), lengths),
                [rest],
                marginals_grad,
            )
            gradient = second if gradient is None else gradient + second
        return None, gradient, None, None


class _SumLabels(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, kernels: SpanKernels, scores: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor | None]:
        ctx.kernels = kernels
        ctx.save_for_backward(scores, lengths)
        rest, whole = kernels.label_sums(scores, lengths)
        return rest, whole

    @staticmethod
    def backward(ctx: Any, grad: Tensor, _: None) -> tuple[Tensor | None, ...]:
        scores, lengths = ctx.saved_tensors
        return None, ctx.kernels.spread_labels(scores, grad, lengths), None


class _SpreadLabels(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, kernels: SpanKernels, scores: Tensor, weights: Tensor, lengths: Tensor
    ) -> Tensor:
        ctx.save_for_backward(scores, weights, lengths)
        return kernels.label_shares(scores, weights, lengths)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, lengths = ctx.saved_tensors
        reference = partial(span_torch.spread_labels, lengths=lengths)
        return None, *reference_gradients(reference, inputs, grad), None
