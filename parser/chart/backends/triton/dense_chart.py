"""A batch's chart under dense rules: one launch for each width. See `dense_kernels`."""

import torch
from torch import Tensor

from parser.chart.backends.triton import dense_kernels, products
from parser.chart.backends.triton.launching import block_size, launch, launch_by_width
from parser.chart.backends.triton.rows import RowChart
from parser.chart.rules import Scores


class DenseChart(RowChart):
    """It keeps N * N numbers for each span, and N * (2 * N + T) for each word."""

    def __init__(self, scores: Scores, lengths: Tensor, best: bool) -> None:
        super().__init__(scores, lengths, best)
        rules, self.rule_offsets = scores.rules.centred()
        table, symbols, self.shape = rules.table, self.symbols, rules.table.shape
        self.is_per_sentence = int(len(table) > 1)
        by_word = table[:, :, symbols:].mT, table[:, :, :symbols, symbols:]
        self.word_rules = torch.cat(by_word, 2).contiguous().flatten(1, 2)
        self.pair_rules = table[:, :, :symbols, :symbols].contiguous().flatten(2)
        self.tables = self.empty(len(self.words), self.word_rules.shape[1])
        self.pairs, self.sums = self.empty(self.rows, symbols**2), torch.empty_like(self.values)
        self.constants = {"N": symbols, "T": self.tags, "SIDE": block_size(symbols, 32)}
        self.fill_words()
        words, tables = self._by_grammar(self.words), self._by_grammar(self.tables)
        products.multiply(words, self.word_rules, tables, best)
        launch_by_width(
            dense_kernels.inside,
            range(1, self.size),
            self.size,
            self.batch,
            *(self.spans, lengths, *self._arrays(), self.is_per_sentence),
            **self.constants,
            BEST=best,
            num_warps=8,
        )

    def _arrays(self) -> tuple[Tensor, ...]:
        return (
            self.pair_rules,
            self.tables,
            self.words,
            self.pairs,
            self.sums,
            self.values,
            self.wholes,
            self.rests,
        )

    def _by_grammar(self, rows: Tensor) -> Tensor:
        """A view `[G, rows, columns]`."""
        return rows.view(-1, self.shape[0], rows.shape[1]).transpose(0, 1)

    def outside(self, counts: Tensor, wants_rules: bool) -> tuple[Tensor, Tensor | None]:
        table_counts, word_counts = torch.zeros_like(self.tables), torch.zeros_like(self.words)
        launch_by_width(
            dense_kernels.outside,
            range(self.size - 1, 0, -1),
            self.size,
            self.batch,
            *(self.lengths, *self._arrays(), counts, torch.empty_like(self.pairs)),
            *(self.empty(self.rows, 2, self.symbols), table_counts, word_counts),
            self.is_per_sentence,
            **self.constants,
            num_warps=8,
        )
        words, tables, table_counts = map(self._by_grammar, (self.words, self.tables, table_counts))
        through_tables = products.left_gradient(words, self.word_rules, tables, table_counts)
        self._by_grammar(word_counts).add_(through_tables)
        if not wants_rules:
            return word_counts, None
        symbols, total = self.shape[1:3]
        by_word = products.left_gradient(self.word_rules, words, tables.mT, table_counts.mT)
        by_word, rules = by_word.unflatten(1, (symbols, -1)), counts.new_zeros(self.shape)
        rules[:, :, symbols:] = by_word[:, :, :total].mT
        rules[:, :, :symbols, symbols:] = by_word[:, :, total:]
        if self.size > 3:  # Narrower spans have no pairs.
            start = (3 * self.size - 3) * self.batch
            pairs, sums, counts = (
                self._by_grammar(x[start:]) for x in (self.pairs, self.sums, counts)
            )
            by_pair = products.left_gradient(self.pair_rules, pairs, sums.mT, counts.mT)
            rules[:, :, :symbols, :symbols] = by_pair.unflatten(2, (symbols, symbols))
        return word_counts, rules

    def backtrace(self, trees: Tensor, ends: Tensor) -> None:
        launch(
            dense_kernels.backtrace,
            (self.batch,),
            *(self.roots, self.lengths, self.word_rules, self.pair_rules, self.tables, self.words),
            *(self.pairs, self.values, self.wholes, self.rests, trees, ends),
            *(self.roots_stride, self.is_per_sentence, self.size, self.batch),
            N=self.symbols,
            T=self.tags,
        )
