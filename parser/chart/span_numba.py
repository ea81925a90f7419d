"""The span chart on the CPU kernels, joined to autograd."""

from typing import Any

import torch
from torch import Generator, Tensor

from parser.chart import span_kernels, span_torch
from parser.chart.autodiff import recording_gradients
from parser.chart.compiling import as_array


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
            # Second derivatives are rare enough to leave to the torch path.
            create_graph = torch.is_grad_enabled()
            with recording_gradients():
                twin = span_torch.marginals(spans, lengths)
                second = _vector_jacobian(twin, spans, marginals_grad, create_graph)
            gradient = second if gradient is None else gradient + second
        return gradient, None


def _vector_jacobian(output: Tensor, source: Tensor, vector: Tensor, create_graph: bool) -> Tensor:
    if not output.requires_grad:  # The marginals of one word are constant.
        return torch.zeros_like(source)
    return torch.autograd.grad(output, source, vector, create_graph=create_graph)[0]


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
