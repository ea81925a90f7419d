"""Everything that a grammar says about one sentence."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.chart_builder import Filling, no_pruning
from parser.grammar.cky.kernels import NONE, Tables
from parser.io.limits import MAX_TREES, MAX_WORDS
from parser.runtime.compiling import Floats
from parser.search.derivations import best_span_trees
from parser.trees.encodings.spans import ChainSpan, decode_spans
from parser.trees.tree import Span, Tree, rebuild


class Parse(NamedTuple):
    """A tree in the grammar's own shape, and the natural log of its probability or weight."""

    tree: Tree
    log_probability: float


class Chart:
    """Made by `Grammar.chart`. Each answer is worked out on first use; logs are natural."""

    def __init__(
        self, grammar: BinaryGrammar, words: Sequence[str], brackets: Iterable[tuple[int, int]] = ()
    ) -> None:
        if len(words) > MAX_WORDS:
            raise InputError(f"more than {MAX_WORDS:,} words; split the sentence")
        self.words, self._grammar = list(words), grammar
        self.unknown_words = [
            word for word in dict.fromkeys(words) if grammar.terminal(word) not in grammar.ids
        ]
        self._pruning = no_pruning(grammar, len(words), brackets)

    def _fill(self, tables: Tables) -> Filling:
        return Filling(self._grammar, tables, self._grammar.leaves(self.words), self._pruning)

    @cached_property
    def _sums(self) -> Filling:
        return self._fill(self._grammar.summing)

    @cached_property
    def _maxima(self) -> Filling:
        return self._fill(self._grammar.maximising)

    @property
    def recognised(self) -> bool:
        return self.log_total > -math.inf

    @property
    def log_total(self) -> float:
        """The log of the summed probability of all parses."""
        return self._sums.total

    @cached_property
    def count(self) -> int | float:
        """The exact number of parses, or `math.inf`."""
        return self._sums.count()

    @property
    def best(self) -> Parse | None:
        return next(iter(self.kbest(1)), None)

    def kbest(self, k: int) -> list[Parse]:
        """The `k` best parses, best first; fewer if there are no more."""
        if not 1 <= k <= MAX_TREES:
            raise InputError(f"the number of trees must be from 1 to {MAX_TREES:,}, not {k!r}")
        return [Parse(*found) for found in self._maxima.best_trees(k)]

    def log_inside(self, symbol: str, start: int, end: int) -> float:
        """The log of the probability that `symbol` yields `words[start:end]`."""
        return self._sums.inside(self._item(symbol, start, end))

    def log_outside(self, symbol: str, start: int, end: int) -> float:
        """The same for all that is around it; -inf unless it is part of some parse."""
        entry = self._sums.entry(self._item(symbol, start, end))
        return -math.inf if entry == NONE else float(self._outside[entry])

    def _item(self, symbol: str, start: int, end: int) -> tuple[int, int, int]:
        if symbol not in self._grammar.ids:
            raise InputError(f"the grammar has no symbol {symbol!r}")
        if not 0 <= start < end <= len(self.words):
            raise InputError(f"{start, end} is no span of the {len(self.words)} words")
        return self._grammar.ids[symbol], start, end

    @cached_property
    def _outside(self) -> Floats:
        if self.log_total == math.inf:
            raise InputError("the parses have infinite total weight, so they have no probabilities")
        if not (self.recognised and self.words):
            return np.full(len(self._sums.cells.inside), -np.inf)
        return self._sums.backward()[0]

    def _by_span(self, filling: Filling, values: Floats) -> dict[Span, float]:
        entries = zip(filling.cells.symbols.tolist(), filling.spans.tolist(), values, strict=True)
        return {
            Span(label, *span): float(value)
            for symbol, span, value in entries
            if isinstance(label := self._grammar.symbols[symbol], str)
        }

    @cached_property
    def posteriors(self) -> dict[Span, float]:
        """How often a parse has each labelled span, on average. Only a cycle takes that above 1."""
        used = self._outside > -np.inf
        values = np.zeros(len(used))
        values[used] = np.exp(self._outside[used] + self._sums.cells.inside[used] - self.log_total)
        return {span: value for span, value in self._by_span(self._sums, values).items() if value}

    def max_marginal_tree(self) -> Tree | None:
        """The bracketing whose spans have the greatest sum of posteriors (Goodman 1996).

        Each span gets its likeliest label, and any other that is likelier than not. The grammar
        itself may not allow this tree.
        """
        if not self.posteriors:
            return self.best and self.best.tree
        labels: defaultdict[tuple[int, int], dict[str, float]] = defaultdict(dict)
        scores = np.zeros((len(self.words), len(self.words)))
        for (label, start, end), posterior in self.posteriors.items():
            labels[start, end][label] = posterior
            scores[start, end - 1] = max(scores[start, end - 1], posterior)
        (nodes,) = best_span_trees(np.stack([scores] * 2), lambda _, a, b: scores[a, b, None], 1)
        spans = [ChainSpan(a, b + 1, self._chain(labels[a, b + 1], a, b + 1)) for a, b, _ in nodes]
        tagged = decode_spans(spans, self.words, [""] * len(self.words))

        def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
            bare = (c.children[0] if isinstance(c, Tree) and not c.label else c for c in children)
            return [Tree(node.label, bare)]

        root = tagged.children[0]
        assert isinstance(root, Tree)
        return rebuild(root, replace)[0]

    def _chain(self, posteriors: dict[str, float], start: int, end: int) -> tuple[str, ...]:
        """Outermost first: a symbol that is above another has fewer symbols above itself."""
        ids, starts = self._grammar.ids, self._grammar.summing.closure.starts
        best = max(posteriors, key=posteriors.__getitem__, default=None)
        chosen = [label for label, value in posteriors.items() if value > 0.5 or label == best]
        root = self._grammar.start if end - start == len(self.words) else NONE
        return tuple(
            sorted(chosen, key=lambda x: (ids[x] != root, starts[ids[x] + 1] - starts[ids[x]]))
        )

    def table(self, best: bool = False) -> str:
        """The CKY table as text: a row for each first word, and a column for each last word.

        A cell lists its symbols with their inside probabilities, or with those of their best trees.
        """
        filling, size = self._maxima if best else self._sums, len(self.words)
        cells: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
        for (label, start, end), value in self._by_span(filling, filling.cells.inside).items():
            cells[start, end].append(f"{label} {format_log(value)}")
        columns = range(1, size + 1)
        widths = [
            max(map(len, [self.words[end - 1], *(x for at in range(end) for x in cells[at, end])]))
            for end in columns
        ]
        rule = "+" + "".join("-" * (width + 2) + "+" for width in widths)

        def line(texts: Iterable[str]) -> str:
            return "|" + "".join(f" {x.ljust(w)} |" for x, w in zip(texts, widths, strict=True))

        lines = [line(self.words), rule]
        for start in range(size):
            row = [cells[start, end] for end in columns]
            for depth in range(max(1, *map(len, row))):
                lines.append(line(cell[depth] if depth < len(cell) else "" for cell in row))
            lines.append(rule)
        return "\n".join(lines)


def format_log(value: float) -> str:
    """The number whose log is `value`, even where a float could not hold it."""
    if abs(value) < 700 or math.isinf(value):
        return f"{math.exp(value):.4g}"
    exponent, fraction = divmod(value / math.log(10), 1)
    return f"{10**fraction:.4g}e{int(exponent)}"
