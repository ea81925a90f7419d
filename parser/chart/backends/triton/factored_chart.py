"""A batch's chart under factored rules. See `factored_kernels`.

The products with the rules are nearly all the work, so they are torch's true matrix products of
exponentials. A kernel then redoes, in log space, any entry that underflow may have touched.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from parser.chart.backends.triton import factored_kernels, products
from parser.chart.backends.triton.launching import block_size, blocks, launch
from parser.chart.backends.triton.rows import RowChart
from parser.chart.precision import below_largest
from parser.chart.rules import Scores


class _Rules(NamedTuple):
    """The rules for one kind of child, `[2 * N, children]`. Each row has the maximum 0."""

    logs: Tensor
    linear: Tensor
    row_tops: Tensor

    @staticmethod
    def of(table: Tensor, best: bool) -> "_Rules":
        tops = table.amax(1, keepdim=True)
        # A row that is all -inf becomes zeros, which cannot underflow. Its top still forbids it.
        logs = (table - tops).contiguous().nan_to_num_(0.0, torch.inf, -torch.inf)
        return _Rules(logs, logs if best else logs.exp(), tops.view(2, -1))


class FactoredChart(RowChart):
    """It keeps 4 * N numbers for each span, and the outside pass needs 5 * N more."""

    def __init__(self, scores: Scores, lengths: Tensor, best: bool) -> None:
        super().__init__(scores, lengths, best)
        symbols, size, batch = self.symbols, self.size, self.batch
        tables = scores.rules.table.split([symbols, self.tags], 1)
        self.of_spans, self.of_words = (_Rules.of(table, best) for table in tables)
        tops = torch.stack([self.of_spans.row_tops, self.of_words.row_tops])
        self.row_tops, offsets = below_largest(tops, (0, 2))
        self.rule_offsets = offsets.sum()
        self.widths = [(size - gap) * batch for gap in range(size)]
        self.block = block_size(symbols, 256)
        self.sides = self.empty(self.rows, 2 * symbols)
        # The rows of padding are never written, but they take part in the matrix products.
        self.linear = self.values if best else torch.ones_like(self.values)
        self.linear_words = self.words if best else torch.empty_like(self.words)
        self.fill_words(None if best else self.linear_words)
        scales, transposed = (self.wholes, self.rests), self.of_words.linear.T
        for gap, (rules, values, linear, sides) in enumerate(self._by_width()):
            if gap:
                launch(
                    factored_kernels.sum_splits,
                    (len(sides), blocks(symbols, self.block)),
                    *(lengths, self.sides, self.row_tops, self.values, *scales, gap, size, batch),
                    N=symbols,
                    BLOCK=self.block,
                    BEST=best,
                )
                launch(
                    factored_kernels.rescale_spans,
                    (len(sides),),
                    *(self.spans, lengths, self.values, self.linear, *scales, gap, size, batch),
                    N=symbols,
                    BLOCK=block_size(symbols, 2048),
                    LINEAR=not best,
                )
            if gap == 1:
                transposed = rules.linear.T
            if not best:
                torch.mm(linear, transposed, out=sides)
            products.multiply(values, rules.logs, sides, best, repair=not best)

    def _by_width(self) -> list[tuple[_Rules, Tensor, Tensor, Tensor]]:
        """The rules for the spans of each width, their values, those in linear space, and sides."""
        values, linear, sides = (
            x.split(self.widths) for x in (self.values, self.linear, self.sides)
        )
        spans = (
            (self.of_spans, *each) for each in zip(values[1:], linear[1:], sides[1:], strict=True)
        )
        return [(self.of_words, self.words, self.linear_words, sides[0]), *spans]

    def outside(self, counts: Tensor, wants_rules: bool) -> tuple[Tensor, Tensor | None]:
        quotients, doubtful = torch.empty_like(self.sides), torch.empty_like(self.sides)
        row_flags = self.lengths.new_zeros(self.rows, dtype=torch.int32)
        column_flags = row_flags.new_zeros(2, 2 * self.symbols)
        word_counts = torch.zeros_like(self.words)
        targets = word_counts, *counts.split(self.widths)[1:]
        gathered = (each.split(self.widths) for each in (quotients, doubtful, row_flags))
        steps = list(enumerate(zip(self._by_width(), targets, *gathered, strict=True)))
        for gap, ((rules, values, linear, sides), target, safe, unsafe, flags) in reversed(steps):
            launch(
                factored_kernels.gather_counts,
                (len(sides), blocks(self.symbols, self.block), 2),
                *(self.lengths, self.sides, self.row_tops, self.values, self.wholes, self.rests),
                *(counts, quotients, doubtful, row_flags, column_flags, gap, self.size, self.batch),
                N=self.symbols,
                BLOCK=self.block,
            )
            target.addcmul_(safe @ rules.linear, linear)
            products.add_sparse_gradient(values, rules.logs, sides, unsafe, target, flags)
        if not wants_rules:
            return word_counts, None
        words, spans, parts = slice(self.widths[0]), slice(self.widths[0], None), []
        for rules, values, linear, rows, flags in [
            (self.of_spans, self.values[spans], self.linear[spans], spans, column_flags[0]),
            (self.of_words, self.words, self.linear_words, words, column_flags[1]),
        ]:
            parts.append((quotients[rows].T @ linear).mul_(rules.linear))
            sides, unsafe = self.sides[rows].T, doubtful[rows].T
            products.add_sparse_gradient(rules.logs, values, sides, unsafe, parts[-1], flags)
        return word_counts, torch.cat(parts, 1)

    def backtrace(self, trees: Tensor, ends: Tensor) -> None:
        launch(
            factored_kernels.backtrace,
            (self.batch,),
            *(self.roots, self.lengths, self.of_spans.logs, self.of_words.logs, self.sides),
            *(self.row_tops, self.words, self.values, self.wholes, self.rests, trees, ends),
            *(self.roots_stride, self.size, self.batch),
            N=self.symbols,
            T=self.tags,
        )
