"""The span chart in batched torch, for any device: the readable twin of the CPU kernels.

Every backend has the functions after `inside`. `spans` is `[B, N, N]`, indexed by first and
last word, with anything at all in its padding; `lengths` is `[B]`.
"""

import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from parser.chart.autodiff import State, gradients_of, over_widths
from parser.chart.semirings import (
    LOG,
    MAX,
    Semiring,
    chart_dtype,
    log_sum,
    sampling,
    without_padding,
)


def inside(spans: Tensor, lengths: Tensor, semiring: Semiring) -> Tensor:
    """Reduce the scores of all binary trees to `[B]`, in O(N) tensor operations."""
    size = spans.shape[1]
    spans = without_padding(spans, lengths).to(chart_dtype(spans.device))
    # All widths at once: each `diagonal` would fill a whole chart in the backward pass.
    skewed = pad(spans.flatten(1), (0, size)).view(len(spans), size, size + 1)
    by_width = skewed.mT.unsqueeze(1).unbind(2)

    # For the spans of the current width, by start: `left` holds the values of their prefixes from
    # short to long, and `right` those of their suffixes from long to short. Both are [B, width, *].
    def step(state: State, gap: int) -> State:
        left, right = state[0][:, :, :-1], state[1][:, :, 1:]
        whole = semiring.reduce(left + right, 1).unsqueeze(1) + by_width[gap][:, :, : size - gap]
        return torch.cat([left, whole], 1), torch.cat([whole, right], 1)

    left, _ = over_widths(step, (by_width[0], by_width[0]), size, per_split=len(spans))
    total = left[:, :, 0].gather(1, lengths[:, None] - 1).squeeze(1)
    # Refilling cuts the gradient of a row that has no tree.
    return total.masked_fill(total.isneginf(), -torch.inf)


def sum_labels(scores: Tensor, lengths: Tensor) -> Tensor:
    """From `[B, N, N, L]` to `spans`."""
    batch, size, _, labels = scores.shape
    first, last = torch.triu_indices(size, size, device=scores.device)
    cells = first * size + last
    # Padding may hold NaN, so it reads its row's first cell in its place.
    read = (
        cells * (last < lengths[:, None])
        + size * size * torch.arange(batch, device=scores.device)[:, None]
    )
    sums = log_sum(scores.reshape(-1, labels).index_select(0, read.flatten()), -1)
    return (
        sums.new_zeros(batch, size * size)
        .index_copy(1, cells, sums.view(read.shape))
        .view(scores.shape[:3])
    )


def spread_labels(scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
    """Each span's weight times the softmax of its labels; 0 in padding and forbidden spans."""
    scores = without_padding(scores, lengths)
    forbidden = scores.isneginf().all(-1, keepdim=True)
    shares = (
        without_padding(weights.to(scores.dtype), lengths).unsqueeze(-1).masked_fill(forbidden, 0.0)
    )
    return shares * scores.masked_fill(forbidden, 0.0).softmax(-1)


def log_partition(spans: Tensor, lengths: Tensor) -> Tensor:
    return inside(spans, lengths, LOG)


def marginals(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: log_partition(scores, lengths), spans)[0]


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return gradients_of(lambda scores: inside(scores, lengths, MAX), spans.detach())[0]


def sample_trees(spans: Tensor, lengths: Tensor, count: int, generator: Generator | None) -> Tensor:
    """0/1 `[count, B, N, N]`."""
    semiring, copies = sampling(generator), spans.detach().repeat(count, 1, 1)
    (trees,) = gradients_of(lambda scores: inside(scores, lengths.repeat(count), semiring), copies)
    return trees.view(count, *spans.shape)
