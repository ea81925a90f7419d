"""Giving a kernel the higher derivatives of its reference implementation in torch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from parser.chart.autodiff import without_autocast
from parser.chart.precision import Precise

Pure = Callable[..., Tensor]


def with_reference(
    fast: Callable[..., Precise], reference: Callable[..., Precise], *inputs: Tensor
) -> Precise:
    """`fast(*inputs)`, which has first derivatives. Any further ones are taken from `reference`."""
    if not (torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)):
        return fast(*inputs)
    return Precise(*_Value.apply(fast, lambda *tensors: reference(*tensors).rest, *inputs))  # type: ignore[no-untyped-call]


def reference_gradients(reference: Pure, inputs: Sequence[Tensor], vector: Tensor) -> list[Tensor]:
    """The backward pass of a kernel whose derivative is too rare to have a kernel of its own."""
    create = torch.is_grad_enabled()
    with torch.enable_grad():
        probes = [t.view_as(t) if t.requires_grad else t.detach().requires_grad_() for t in inputs]
        return _pull_back([reference(*probes)], probes, [vector], create)


def _pull_back(
    outputs: Sequence[Tensor], inputs: Sequence[Tensor], vectors: Sequence[Tensor], create: bool
) -> list[Tensor]:
    """A vector-Jacobian product in which any output may be constant, and any input unused."""
    live = [pair for pair in zip(outputs, vectors, strict=True) if pair[0].requires_grad]
    if not live:
        return [torch.zeros_like(tensor) for tensor in inputs]
    tracked, weights = zip(*live, strict=True)
    options = {"retain_graph": True, "create_graph": create, "materialize_grads": True}
    return list(torch.autograd.grad(tracked, inputs, weights, **options))


def _spread(values: Sequence[Tensor], wanted: Sequence[bool]) -> list[Tensor | None]:
    remaining = iter(values)
    return [next(remaining) if want else None for want in wanted]


class _Value(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, fast: Callable[..., Precise], reference: Pure, *inputs: Tensor
    ) -> tuple[Tensor, Tensor | None]:
        ctx.reference, ctx.wanted = reference, ctx.needs_input_grad[2:]
        pairs = zip(inputs, ctx.wanted, strict=True)
        leaves = [tensor.detach().requires_grad_(want) for tensor, want in pairs]
        with torch.enable_grad():
            result, whole = fast(*leaves)
        ctx.leaves = [leaf for leaf in leaves if leaf.requires_grad]
        # Saved in this way, the kernel's chart is freed by the backward pass.
        ctx.save_for_backward(result, *inputs)
        return result.detach(), whole

    @staticmethod
    def backward(ctx: Any, vector: Tensor, _: None) -> tuple[Tensor | None, ...]:
        result, *inputs = ctx.saved_tensors
        pull_back = partial(_pull_back, [result], ctx.leaves, create=False)
        grads = _Gradient.apply(ctx, pull_back, vector, *inputs)  # type: ignore[no-untyped-call]
        return None, None, *_spread(grads, ctx.wanted)


class _Gradient(torch.autograd.Function):
    """The kernel's gradient. The reference runs only if this is itself differentiated."""

    @staticmethod
    def forward(
        ctx: Any,
        value: Any,
        pull_back: Callable[..., list[Tensor]],
        vector: Tensor,
        *inputs: Tensor,
    ) -> tuple[Tensor, ...]:
        ctx.reference, ctx.wanted = value.reference, value.wanted
        ctx.save_for_backward(vector, *inputs)
        with without_autocast(vector.device):
            return tuple(pull_back([vector]))

    @staticmethod
    def backward(ctx: Any, *vectors: Tensor) -> tuple[Tensor | None, ...]:
        create, wanted = torch.is_grad_enabled(), ctx.needs_input_grad[2:]
        with torch.enable_grad():
            # Views, so that one tensor given twice has a gradient for each use.
            vector, *inputs = saved = [tensor.view_as(tensor) for tensor in ctx.saved_tensors]
            tracked = [tensor for tensor, want in zip(inputs, ctx.wanted, strict=True) if want]
            first = _pull_back([ctx.reference(*inputs)], tracked, [vector], create=True)
            sources = [tensor for tensor, want in zip(saved, wanted, strict=True) if want]
            return None, None, *_spread(_pull_back(first, sources, vectors, create), wanted)
