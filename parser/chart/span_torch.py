"""The span chart in batched torch, for any device: the readable twin of the CPU kernels.

Every backend has these three functions. `spans` is `[B, N, N]`, indexed by first and last word,
with anything at all in its padding; `lengths` is `[B]`.
"""

import torch
from torch import Tensor

from parser.chart.semirings import (
    Reduction,
    chart_dtype,
    first_max,
    gradients_of,
    log_sum,
    without_padding,
)


def inside(spans: Tensor, lengths: Tensor, reduce: Reduction) -> Tensor:
    """Reduce the scores of all binary trees to `[B]`, in O(N) tensor operations."""
    spans = without_padding(spans, lengths).to(chart_dtype(spans.device))
    # For the spans of the current width, by start: `left` holds the values of their prefixes from
    # short to long, and `right` those of their suffixes from long to short. Both are [B, width, *].
    left = right = spans.diagonal(0, 1, 2).unsqueeze(1)
    for width in range(2, spans.shape[1] + 1):
        left, right = left[:, :, :-1], right[:, :, 1:]
        whole = (reduce(left + right, 1) + spans.diagonal(width - 1, 1, 2)).unsqueeze(1)
        left, right = torch.cat([left, whole], 1), torch.cat([whole, right], 1)
    total = left[:, :, 0].gather(1, lengths[:, None] - 1).squeeze(1)
    # Refilling cuts the gradient of a row that has no tree.
    return total.masked_fill(total.isneginf(), -torch.inf)


def log_partition(spans: Tensor, lengths: Tensor) -> Tensor:
    return inside(spans, lengths, log_sum)


def marginals(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: log_partition(scores, lengths), spans)[0]


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: inside(scores, lengths, first_max), spans.detach())[0]
