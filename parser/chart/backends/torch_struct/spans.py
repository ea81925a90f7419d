"""The span chart through torch-struct, made to follow the same laws as the other backends."""

from typing import Any

import torch
from torch import Tensor
from torch_struct import CKY_CRF, LogSemiring, MaxSemiring

from parser.chart.autodiff import gradients_of
from parser.chart.backends.torch import spans as span_torch
from parser.chart.precision import Precise, widened
from parser.chart.semirings import without_padding


def _inside(spans: Tensor, lengths: Tensor, semiring: Any) -> Tensor:
    spans = widened(without_padding(spans, lengths))
    # torch-struct turns -inf into NaN, so a forbidden span gets a penalty that no tree can offset.
    forbidden = spans.isneginf()
    # Its marginals lose digits with the size of log Z, and every tree has 2n - 1 spans.
    shift = spans.detach()[:, 0, 0].nan_to_num(0.0, 0.0, 0.0)
    spans = spans - shift[:, None, None]
    largest = spans.detach().masked_fill(forbidden, 0.0).abs().amax((1, 2))
    bound = 2 * spans.shape[1] * (largest + 1) + 1000
    finite = torch.where(forbidden, -4 * bound[:, None, None], spans)
    total: Tensor = CKY_CRF(semiring).sum(finite.unsqueeze(-1), lengths)
    if not (torch.is_grad_enabled() and spans.requires_grad):
        total = total.detach()  # torch-struct switches tracking on by itself.
    return total.masked_fill(total < -2 * bound, -torch.inf) + (2 * lengths - 1) * shift


def log_partition(spans: Precise, lengths: Tensor) -> Precise:
    return Precise(_inside(spans.value(), lengths, LogSemiring))


def marginals(spans: Precise, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: _inside(scores, lengths, LogSemiring), spans.value())[0]


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: _inside(scores, lengths, MaxSemiring), spans.detach())[0]


sum_labels, spread_labels = span_torch.sum_labels, span_torch.spread_labels
# Its own sampler takes no generator.
sample_trees = span_torch.sample_trees
