"""The part of a grammar's chart that does not depend on the kind of rules. See `row_kernels`."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from parser.chart.backends.triton import row_kernels
from parser.chart.backends.triton.launching import block_size, launch
from parser.chart.precision import Precise, below_largest
from parser.chart.rules import Scores


class RowChart(ABC):
    """A subclass's constructor runs the inside pass; with `best`, over maxima in place of sums."""

    # The whole number `[G]` that was taken out of every rule's score.
    rule_offsets: Tensor

    def __init__(self, scores: Scores, lengths: Tensor, best: bool) -> None:
        self.terms, self.spans = scores.terms.contiguous(), scores.spans.contiguous()
        self.batch, self.size, self.tags = self.terms.shape
        self.lengths, self.symbols, self.best = lengths, scores.roots.shape[1], best
        self.roots, self.root_offsets = below_largest(scores.roots.contiguous(), 1)
        self.roots_stride = self.symbols if len(self.roots) > 1 else 0
        self.rows = self.batch * self.size * (self.size + 1) // 2
        self.wholes, self.rests = lengths.new_empty(self.rows, 2), self.empty(self.rows, 2)
        self.words = self.empty(self.size * self.batch, self.tags)
        self.values = self.empty(self.rows, self.symbols)

    def empty(self, *shape: int) -> Tensor:
        return self.terms.new_empty(shape)

    def fill_words(self, linear: Tensor | None = None) -> None:
        """Write the rows of the words, and their exponentials to any `linear`."""
        launch(
            row_kernels.rescale_words,
            (len(self.words),),
            *(self.terms, self.words, self.words if linear is None else linear),
            *(self.wholes, self.rests, self.size, self.batch),
            T=self.tags,
            BLOCK=block_size(self.tags, 2048),
            LINEAR=linear is not None,
        )

    def log_partition(self) -> Precise:
        """This must come before `gradients`."""
        rest, whole = self.empty(self.batch), torch.empty_like(self.lengths)
        self._posteriors = self.empty(self.batch, self.symbols)
        self._root_rows = torch.empty_like(self.lengths)
        launch(
            row_kernels.apply_roots,
            (self.batch,),
            *(self.roots, self.values, self.wholes, self.rests, self.lengths, rest, whole),
            *(self._posteriors, self._root_rows, self.roots_stride, self.size, self.batch),
            N=self.symbols,
            BLOCK=block_size(self.symbols, 2048),
        )
        return Precise(
            rest, whole + self.root_offsets[:, 0] + (self.lengths - 1) * self.rule_offsets
        )

    def gradients(self, weights: Tensor, wanted: tuple[bool, ...]) -> tuple[Tensor | None, ...]:
        """The gradients of `weights @ log Z`, in the order of `Scores.tensors`."""
        _, wants_rules, _, wants_spans, wants_labelled = wanted
        roots = weights[:, None] * self._posteriors
        counts = torch.zeros_like(self.values).index_copy_(0, self._root_rows, roots)
        words, rules = self.outside(counts, wants_rules)
        places = self._places() if wants_spans or wants_labelled else None
        return (
            words.view(self.size, self.batch, -1).transpose(0, 1),
            rules,
            roots.sum_to_size(self.roots.shape),
            counts.sum(1)[places] if wants_spans else None,
            counts[places] if wants_labelled else None,
        )

    def _places(self) -> Tensor:
        """The row of each cell of `[B, n, n]`. Below the diagonal: a word's, with no counts."""
        position = torch.arange(self.size, device=self.lengths.device)
        gap = (position - position[:, None]).clamp(min=0)
        cells = gap * (2 * self.size + 1 - gap) // 2 + position[:, None]
        return cells * self.batch + torch.arange(self.batch, device=gap.device)[:, None, None]

    def best_tree(self) -> Tensor:
        """The symbol over each span, `[B, n, n]`, or -1."""
        trees = self.lengths.new_full((self.batch, self.size, self.size), -1)
        self.backtrace(trees, self.lengths.new_empty(self.batch, self.size))
        return trees

    @abstractmethod
    def outside(self, counts: Tensor, wants_rules: bool) -> tuple[Tensor, Tensor | None]:
        """Complete `counts`, which starts as the roots'. Returns those of `words` and the rules."""

    @abstractmethod
    def backtrace(self, trees: Tensor, ends: Tensor) -> None:
        """Write the best trees, with `ends` as scratch."""
