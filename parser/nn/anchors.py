"""Scores for anchored rules, and for symbols over spans, from neural and from sparse features."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from parser.chart.anchored import AnchoredChart
from parser.nn.dropout import Dropout
from parser.nn.encoder.embeddings import Sentences
from parser.nn.scorers import LabelScorer
from parser.nn.surface import SurfaceFeatures

_LENGTH_BINS = (1, 2, 3, 4, 5, 10, 20)


def _gaps(chart: AnchoredChart, size: int) -> tuple[Tensor, Tensor]:
    """The gap before and the gap after each cell, numbered through the batch."""
    row, first, last = chart.cells.unbind(1)
    return row * size + first, row * size + last + 1


class NeuralAnchors(nn.Module):
    """One hidden layer over the three gaps of a split scores each rule (Durrett and Klein 2015)."""

    def __init__(self, input_dim: int, dim: int, rules: int, symbols: int, dropout: float) -> None:
        super().__init__()
        self.gaps = nn.Linear(input_dim, 3 * dim)
        self.rules = nn.Sequential(nn.GELU(), Dropout(dropout), nn.Linear(dim, rules))
        self.symbols = LabelScorer(input_dim, dim, symbols, dropout)

    def collate(self, sentences: Sentences) -> None:
        """This scorer needs nothing of the words but the encoder's vectors."""

    def forward(self, chart: AnchoredChart, fenceposts: Tensor, _: None) -> tuple[Tensor, Tensor]:
        """The scores of the rules, `[splits, rules]`, and of the symbols, `[cells, symbols]`."""
        start, middle, end = self.gaps(fenceposts).flatten(0, 1).chunk(3, -1)
        (before, after), (cell, left, _right) = (
            _gaps(chart, fenceposts.shape[1]),
            chart.splits.unbind(1),
        )
        hidden = start.index_select(0, before[cell]) + end.index_select(0, after[cell])
        rules = self.rules(hidden + middle.index_select(0, after[left]))
        return rules.float(), self.symbols(fenceposts)(chart.cells)


class SparseAnchors(nn.Module):
    """A span's ends and length score its symbol; the split scores the rule's three symbols."""

    bins: Tensor

    def __init__(self, features: Iterable[str], rules: int, symbols: int) -> None:
        super().__init__()
        self.surface = SurfaceFeatures(features, 5, symbols)
        self.lengths = nn.Parameter(torch.zeros(len(_LENGTH_BINS) + 1, symbols))
        self.rules = nn.Parameter(torch.zeros(rules))
        self.register_buffer("bins", torch.tensor(_LENGTH_BINS), persistent=False)

    def collate(self, sentences: Sentences) -> Tensor:
        """The features that `forward` takes, on the CPU."""
        return self.surface.collate(sentences)

    def forward(self, chart: AnchoredChart, _: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """The scores of the rules, `[splits, rules]`, and of the symbols, `[cells, symbols]`."""
        weights = self.surface(features)
        before, after = _gaps(chart, weights.shape[1])
        start, end, *split = weights.flatten(0, 1).unbind(1)
        bins = torch.bucketize(after - before, self.bins)
        by_gap = sum(
            (
                part.index_select(1, symbols)
                for part, symbols in zip(split, chart.rules.T, strict=True)
            ),
            self.rules,
        )
        cells = start[before] + end[after] + self.lengths[bins]
        return by_gap.index_select(0, after[chart.splits[:, 1]]), cells
