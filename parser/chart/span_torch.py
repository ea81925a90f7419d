"""The span chart in batched torch, for any device: the readable twin of the CPU kernels.

Every backend has the functions after `inside`. `spans` is `[B, N, N]`, indexed by first and last word,
with anything at all in its padding; `lengths` is `[B]`.
"""

import torch
from torch import Generator, Tensor

from parser.chart.autodiff import State, gradients_of, over_widths
from parser.chart.semirings import LOG, MAX, Semiring, chart_dtype, sampling, without_padding


def inside(spans: Tensor, lengths: Tensor, semiring: Semiring) -> Tensor:
    """Reduce the scores of all binary trees to `[B]`, in O(N) tensor operations."""
    spans = without_padding(spans, lengths).to(chart_dtype(spans.device))

    # For the spans of the current width, by start: `left` holds the values of their prefixes from
    # short to long, and `right` those of their suffixes from long to short. Both are [B, width, *].
    def step(state: State, gap: int) -> State:
        left, right = state[0][:, :, :-1], state[1][:, :, 1:]
        whole = (semiring.reduce(left + right, 1) + spans.diagonal(gap, 1, 2)).unsqueeze(1)
        return torch.cat([left, whole], 1), torch.cat([whole, right], 1)

    words = spans.diagonal(0, 1, 2).unsqueeze(1)
    left, _ = over_widths(step, (words, words), spans.shape[1], per_split=len(spans))
    total = left[:, :, 0].gather(1, lengths[:, None] - 1).squeeze(1)
    # Refilling cuts the gradient of a row that has no tree.
    return total.masked_fill(total.isneginf(), -torch.inf)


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
