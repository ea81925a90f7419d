"""The span chart through torch-struct, made to follow the same laws as the other backends."""

from typing import Any

import torch
from torch import Tensor
from torch_struct import CKY_CRF, LogSemiring, MaxSemiring

from parser.chart.semirings import chart_dtype, gradients_of, without_padding


def _inside(spans: Tensor, lengths: Tensor, semiring: Any) -> Tensor:
    spans = without_padding(spans, lengths).to(chart_dtype(spans.device))
    # torch-struct turns -inf into NaN, so a forbidden span gets a penalty that no tree can offset.
    forbidden = spans.isneginf()
    largest = spans.detach().masked_fill(forbidden, 0.0).abs().amax((1, 2))
    bound = 2 * spans.shape[1] * (largest + 1) + 1000
    finite = torch.where(forbidden, -4 * bound[:, None, None], spans)[0]
    total: Tensor = CKY_CRF(semiring).sum(finite.unsqueeze(-1), lengths)
    if not (torch.is_grad_enabled() and spans.requires_grad):
        total = total.detach()  # torch-struct switches tracking on by itself.
    return total.masked_fill(total < -2 * bound, -torch.inf)


def log_partition(spans: Tensor, lengths: Tensor) -> Tensor:
    return _inside(spans, lengths, LogSemiring)


def marginals(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: log_partition(scores, lengths), spans)[0]


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: _inside(scores, lengths, MaxSemiring), spans.detach())[0]
