"""Giving a CPU kernel the higher derivatives of its twin in torch."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

Pure = Callable[..., Tensor]


def with_twin(fast: Pure, twin: Pure, *inputs: Tensor) -> Tensor:
    """`fast(*inputs)`, which has first derivatives. Any further ones are taken from `twin`."""
    if not (torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)):
        return fast(*inputs)
    result: Tensor = _Value.apply(fast, twin, *inputs)  # type: ignore[no-untyped-call]
    return result


def twin_gradients(twin: Pure, inputs: Sequence[Tensor], vector: Tensor) -> list[Tensor]:
    """The backward pass of a kernel whose derivative is too rare to have a kernel of its own."""
    create = torch.is_grad_enabled()
    with torch.enable_grad():
        own = [t.view_as(t) if t.requires_grad else t.detach().requires_grad_() for t in inputs]
        return _pull_back([twin(*own)], own, [vector], create)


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
    def forward(ctx: Any, fast: Pure, twin: Pure, *inputs: Tensor) -> Tensor:
        ctx.twin, ctx.wanted = twin, ctx.needs_input_grad[2:]
        pairs = zip(inputs, ctx.wanted, strict=True)
        leaves = [tensor.detach().requires_grad_(want) for tensor, want in pairs]
        with torch.enable_grad():
            ctx.result = fast(*leaves)
        ctx.leaves = [leaf for leaf in leaves if leaf.requires_grad]
        ctx.save_for_backward(*inputs)
        result: Tensor = ctx.result.detach()
        return result

    @staticmethod
    def backward(ctx: Any, vector: Tensor) -> tuple[Tensor | None, ...]:
        grads = _Gradient.apply(ctx, vector, *ctx.saved_tensors)  # type: ignore[no-untyped-call]
        return None, None, *_spread(grads, ctx.wanted)


class _Gradient(torch.autograd.Function):
    """The kernel's gradient. The twin runs only if this is itself differentiated."""

    @staticmethod
    def forward(ctx: Any, value: Any, vector: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.twin, ctx.wanted = value.twin, value.wanted
        ctx.save_for_backward(vector, *inputs)
        with torch.autocast("cpu", enabled=False):
            return tuple(_pull_back([value.result], value.leaves, [vector], create=False))

    @staticmethod
    def backward(ctx: Any, *vectors: Tensor) -> tuple[Tensor | None, ...]:
        create, wanted = torch.is_grad_enabled(), ctx.needs_input_grad[1:]
        with torch.enable_grad():
            # Views, so that one tensor given twice has a gradient for each use.
            vector, *inputs = saved = [tensor.view_as(tensor) for tensor in ctx.saved_tensors]
            tracked = [tensor for tensor, want in zip(inputs, ctx.wanted, strict=True) if want]
            first = _pull_back([ctx.twin(*inputs)], tracked, [vector], create=True)
            sources = [tensor for tensor, want in zip(saved, wanted, strict=True) if want]
            return None, *_spread(_pull_back(first, sources, vectors, create), wanted)
