"""One sentence's chart in one semiring, and what can be read from it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from parser.grammar.cky import kernels
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.kernels import NONE, Pruning, Table, Tables
from parser.grammar.productions import Word
from parser.runtime.compiling import Floats, Ints
from parser.search.derivations import Expansion, best_derivations
from parser.trees import Tree

# A symbol's number, its start and its end.
Item = tuple[int, int, int]


def no_pruning(
    grammar: BinaryGrammar, size: int, brackets: Iterable[tuple[int, int]] = ()
) -> Pruning:
    """Bars only the phrases that cross one of `brackets`."""
    crossing = np.zeros((size + 1, size + 1), bool)
    for start, end in brackets:
        crossing[:start, start + 1 : end] = crossing[start + 1 : end, end + 1 :] = True
    count = len(grammar.symbols)
    return Pruning(
        crossing, np.zeros((0, 0, 0), bool), np.zeros(count, int), np.zeros(count), np.inf
    )


class Filling:
    def __init__(
        self, grammar: BinaryGrammar, tables: Tables, leaves: Table, pruning: Pruning | None = None
    ) -> None:
        self.grammar, self.tables, self.size = grammar, tables, len(leaves.starts) - 1
        self._pruning = pruning or no_pruning(grammar, self.size)
        self.cells = kernels.inside(tables, leaves, self._pruning)
        self.root: Item = grammar.start, 0, self.size
        self.total = self.inside(self.root)

    def entry(self, item: Item) -> int:
        return kernels.find(self.cells, *item)

    def inside(self, item: Item) -> float:
        if item[1] == item[2]:
            return float(self.tables.empty[item[0]])
        entry = self.entry(item)
        return -math.inf if entry == NONE else float(self.cells.inside[entry])

    def backward(self, margin: float = math.inf) -> tuple[Floats, Floats, Floats, Ints]:
        """As `kernels.outside`. The sentence must have words and a parse."""
        root = self.entry(self.root)
        return kernels.outside(self.tables, self.cells, self._pruning.crossing, root, margin)

    @cached_property
    def spans(self) -> Ints:
        """The start and the end of each entry."""
        bounds = self.cells.bounds
        cells = np.argwhere(bounds[..., 1] > bounds[..., 0])
        low, high = bounds[cells[:, 0], cells[:, 1]].T
        order = np.argsort(low)
        return np.repeat(cells[order], (high - low)[order], 0)

    def _children(self, item: Item, rule: int, middle: int) -> list[Item]:
        _, left, right, *_ = self.grammar.rules[rule]
        both = (left, item[1], middle), (right, middle, item[2])
        return [child for child in both if child[0] != NONE]

    def _is_word(self, item: Item) -> bool:
        return isinstance(self.grammar.symbols[item[0]], Word)

    def best_trees(self, count: int) -> Iterator[tuple[Tree, float]]:
        """From a chart of maxima: the best trees, with terminals as words, and their logs."""
        choices: dict[Item, Ints] = {}

        def expand(item: Item) -> Expansion[Item]:
            if self._is_word(item):
                return np.zeros(1), lambda _: []
            values, choices[item] = kernels.ways(self.tables, self.cells, *item)
            return values, lambda choice: self._children(item, *choices[item][choice].tolist())

        for derivation in best_derivations(self.root, expand, count):
            # Read backwards, a node's children are on top of the stack, the first one last.
            stack: list[list[Tree | str]] = []
            terms = []
            for item, choice in reversed(derivation):
                symbol = self.grammar.symbols[item[0]]
                if isinstance(symbol, Word):
                    stack.append([symbol.text])
                    terms.append(self.inside(item))
                    continue
                rule = self.grammar.rules[choices[item][choice, 0]]
                nodes = [node for child in rule[1:3] if child != NONE for node in stack.pop()]
                stack.append([Tree(symbol, nodes)] if isinstance(symbol, str) else nodes)
                terms.append(rule.log_weight)
            tree = stack[0][0]
            assert isinstance(tree, Tree)
            yield tree, math.fsum(terms)

    def count(self) -> int | float:
        """The exact number of parses; infinite if one of them can go round a cycle."""
        counts: dict[Item, int] = {}
        opened: dict[Item, Sequence[list[Item]]] = {}
        pending = [(self.root, False)]
        while pending:
            item, is_ready = pending.pop()
            if is_ready:
                counts[item] = sum(
                    math.prod(map(counts.__getitem__, way)) for way in opened.pop(item)
                )
            elif item in opened:
                return math.inf
            elif self._is_word(item):
                counts[item] = 1
            elif item not in counts:
                _, found = kernels.ways(self.tables, self.cells, *item)
                opened[item] = [self._children(item, *way) for way in found.tolist()]
                pending.append((item, True))
                pending += [(c, False) for way in opened[item] for c in way if c not in counts]
        return counts[self.root]
