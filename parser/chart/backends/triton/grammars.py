"""The grammar charts on the Triton kernels, joined to autograd. See `GrammarBackend`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from parser.chart.backends.reference import with_reference
from parser.chart.backends.torch import grammars as grammar_torch
from parser.chart.backends.triton.dense_chart import DenseChart
from parser.chart.backends.triton.factored_chart import FactoredChart
from parser.chart.backends.triton.rows import RowChart
from parser.chart.precision import Precise
from parser.chart.rules import DenseRules, FactoredRules, Scores

_CHARTS: dict[type, Callable[[Scores, Tensor, bool], RowChart]] = {
    DenseRules: DenseChart,
    FactoredRules: FactoredChart,
}


class _InsideOutside(torch.autograd.Function):
    """`with_reference` runs the backward pass, with autocast off."""

    @staticmethod
    def forward(
        ctx: Any, scores: Scores, lengths: Tensor, *tensors: Tensor
    ) -> tuple[Tensor, Tensor | None]:
        ctx.chart = _CHARTS[type(scores.rules)](scores.with_tensors(*tensors), lengths, False)
        rest, whole = ctx.chart.log_partition()
        return rest, whole

    @staticmethod
    def backward(ctx: Any, weights: Tensor, _: None) -> tuple[Tensor | None, ...]:
        return None, None, *ctx.chart.gradients(weights, ctx.needs_input_grad[2:])


def log_partition(scores: Scores, lengths: Tensor) -> Precise:
    run: Any = _InsideOutside.apply
    return with_reference(
        lambda *tensors: Precise(*run(scores, lengths, *tensors)),
        lambda *tensors: grammar_torch.log_partition(scores.with_tensors(*tensors), lengths),
        *scores.tensors(),
    )


def best_tree(scores: Scores, lengths: Tensor) -> Tensor:
    with torch.no_grad():
        return _CHARTS[type(scores.rules)](scores, lengths, True).best_tree()
