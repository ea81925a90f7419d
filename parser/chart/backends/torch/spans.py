"""The span chart in batched torch, for any device. See `SpanBackend`."""

import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from parser.chart.autodiff import State, gradients_of, over_widths
from parser.chart.precision import Precise, below_largest, chart_dtype, whole_part, widened
from parser.chart.semirings import (
    LOG,
    MAX,
    Semiring,
    log_sum,
    sampling,
    without_padding,
)


def children(left: Tensor, right: Tensor) -> State:
    """The values of the left and of the right children, `[B, split, start]`, for the next width.

    For the spans of the current width, by start, `left` holds the values of their prefixes from
    short to long, and `right` those of their suffixes from long to short.
    """
    return left[:, :, :-1], right[:, :, 1:]


def extended(left: Tensor, right: Tensor, values: Tensor) -> State:
    """The prefixes and suffixes of a width, from its `children` and `values`, `[B, 1, start]`."""
    return torch.cat([left, values], 1), torch.cat([values, right], 1)


def by_width(spans: Tensor) -> list[Tensor]:
    """The diagonals, each `[B, 1, start]`. `diagonal` would fill a chart for each gradient."""
    batch, size, _ = spans.shape
    skewed = pad(spans.flatten(1), (0, size)).view(batch, size, size + 1)
    return [row[:, :, : size - gap] for gap, row in enumerate(skewed.mT.unsqueeze(1).unbind(2))]


def inside(spans: Precise, lengths: Tensor, semiring: Semiring) -> Precise:
    """Reduce the scores of all binary trees to `[B]`, in O(n) tensor operations.

    In float32, the state has a second pair of tensors, for the whole parts of the values.
    """
    scores, given = widened(without_padding(spans.rest, lengths)), spans.whole
    wholes: list[Tensor] = []
    if scores.dtype == torch.float64:
        scores = Precise(scores, given).value()
    else:
        whole = whole_part(scores)
        scores, wholes = scores - whole, by_width(whole if given is None else whole + given)
    rests = by_width(scores)

    def step(state: State, gap: int) -> State:
        left, right = children(*state[:2])
        terms = left + right
        if not wholes:
            return extended(left, right, semiring.reduce(terms, 1).unsqueeze(1) + rests[gap])
        left_wholes, right_wholes = children(*state[2:])
        offsets = left_wholes + right_wholes
        top = offsets.amax(1, keepdim=True)
        values = semiring.reduce(terms + (offsets - top), 1).unsqueeze(1) + rests[gap]
        carried = whole_part(values)
        return (
            *extended(left, right, values - carried),
            *extended(left_wholes, right_wholes, top + wholes[gap] + carried),
        )

    start = (*rests[:1] * 2, *wholes[:1] * 2)
    state = over_widths(step, start, scores.shape[1], len(scores) * semiring.repeatable)
    total, *top = (left[:, :, 0].gather(1, lengths[:, None] - 1).squeeze(1) for left in state[::2])
    # Refilling cuts the gradient of a row that has no tree.
    return Precise(total.masked_fill(total.isneginf(), -torch.inf), *top)


def sum_labels(scores: Tensor, lengths: Tensor) -> Precise:
    batch, size, _, labels = scores.shape
    first, last = torch.triu_indices(size, size, device=scores.device)
    cells = first * size + last
    # Padding may hold NaN, so it reads its row's first cell in its place.
    read = (
        cells * (last < lengths[:, None])
        + size * size * torch.arange(batch, device=scores.device)[:, None]
    )
    packed = scores.reshape(-1, labels).index_select(0, read.flatten())

    def unpacked(sums: Tensor) -> Tensor:
        chart = sums.new_zeros(batch, size * size).index_copy(1, cells, sums.view(read.shape))
        return chart.view(batch, size, size)

    if chart_dtype(scores.device, scores.dtype) == torch.float64:
        return Precise(unpacked(log_sum(packed, -1)))
    packed, whole = below_largest(packed, -1)
    return Precise(unpacked(log_sum(packed, -1)), unpacked(whole))


def spread_labels(scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
    scores = without_padding(scores, lengths)
    forbidden = scores.isneginf().all(-1, keepdim=True)
    shares = (
        without_padding(weights.to(scores.dtype), lengths).unsqueeze(-1).masked_fill(forbidden, 0.0)
    )
    return shares * scores.masked_fill(forbidden, 0.0).softmax(-1)


def log_partition(spans: Precise, lengths: Tensor) -> Precise:
    return inside(spans, lengths, LOG)


def _gradient(spans: Precise, lengths: Tensor, semiring: Semiring) -> Tensor:
    def total(rest: Tensor) -> Tensor:
        return inside(Precise(rest, spans.whole), lengths, semiring).rest

    return gradients_of(total, spans.rest)[0]


def marginals(spans: Precise, lengths: Tensor) -> Tensor:
    return _gradient(spans, lengths, LOG)


def best_tree(spans: Tensor, lengths: Tensor) -> Tensor:
    return _gradient(Precise(spans.detach()), lengths, MAX)


def sample_trees(
    spans: Precise, lengths: Tensor, count: int, generator: Generator | None
) -> Tensor:
    rest, *whole = (each.detach().repeat(count, 1, 1) for each in spans if each is not None)
    trees = _gradient(Precise(rest, *whole), lengths.repeat(count), sampling(LOG, generator))
    return trees.view(count, *spans.rest.shape)
