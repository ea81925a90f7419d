"""Holding the kernels to the torch backend on a small case, before they are trusted."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

from parser.chart.autodiff import recording_gradients, without_autocast
from parser.chart.backends.interface import GrammarBackend, SpanBackend
from parser.chart.backends.torch import grammars as grammar_torch
from parser.chart.backends.torch import spans as span_torch
from parser.chart.backends.triton import grammars, spans
from parser.chart.rules import DenseRules, FactoredRules, Rules, Scores

_LENGTHS, _SYMBOLS, _TAGS = [4, 2], 3, 2
# Loose enough for TF32 in the matrix products, should the user have allowed it.
_TOLERANCE = 1e-2


def _span_answers(backend: SpanBackend, lengths: Tensor, scores: Tensor) -> list[Tensor]:
    log_z = backend.log_partition(backend.sum_labels(scores, lengths), lengths).value()
    best = backend.best_tree(scores.detach()[..., 0], lengths)
    return [log_z, best, *torch.autograd.grad(log_z.sum(), scores)]


def _grammar_answers(
    kind: Callable[[Tensor], Rules], backend: GrammarBackend, lengths: Tensor, *tensors: Tensor
) -> list[Tensor]:
    terms, table, roots, span_scores = tensors
    scores = Scores(
        terms, kind(table), roots, span_scores, terms.new_zeros(*span_scores.shape, _SYMBOLS)
    )
    log_z = backend.log_partition(scores, lengths).value()
    return [log_z, backend.best_tree(scores, lengths), *torch.autograd.grad(log_z.sum(), tensors)]


def check(kind: str, device: torch.device) -> None:
    """Compare log Z, its gradients and the best tree with the torch backend's on the CPU.

    Args:
        kind: The name of a chart's class.
        device: Where the kernels run.

    Raises:
        ArithmeticError: If the answers differ. Triton itself may raise any error.
    """
    batch, size, total = len(_LENGTHS), max(_LENGTHS), _SYMBOLS + _TAGS
    terms, others = (batch, size, _TAGS), [(1, _SYMBOLS), (batch, size, size)]
    cases: dict[str, tuple[Callable[..., list[Tensor]], object, object, list[tuple[int, ...]]]] = {
        "TreeCRF": (_span_answers, spans, span_torch, [(batch, size, size, _SYMBOLS)]),
        "SentCFG": (
            partial(_grammar_answers, DenseRules),
            grammars,
            grammar_torch,
            [terms, (1, _SYMBOLS, total, total), *others],
        ),
        "FactoredCFG": (
            partial(_grammar_answers, FactoredRules),
            grammars,
            grammar_torch,
            [terms, (2 * _SYMBOLS, total), *others],
        ),
    }
    answers, kernels, reference, shapes = cases[kind]

    def run(backend: object, place: torch.device) -> Tensor:
        generator = torch.Generator("cpu").manual_seed(0)
        draw = partial(torch.randn, generator=generator, dtype=torch.float32, device="cpu")
        # A caller's checkpoint would count these saved tensors, and miss them when it recomputes.
        unhooked = saved_tensors_hooks(Tensor.detach, lambda saved: saved)
        with recording_gradients(), without_autocast(place), unhooked:
            tensors = [draw(shape).to(place).requires_grad_() for shape in shapes]
            found = answers(backend, torch.tensor(_LENGTHS, device=place), *tensors)
        return torch.cat([each.detach().cpu().float().flatten() for each in found])

    error = (run(kernels, device) - run(reference, torch.device("cpu"))).abs().max().item()
    if not error <= _TOLERANCE:
        raise ArithmeticError(f"an answer differs from the torch backend's by {error:.3g}")
