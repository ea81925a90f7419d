"""One sentence's chart in one semiring, and what can be read from it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from parser.errors import InputError
from parser.grammar import limits
from parser.grammar.cky import kernels
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.kernels import NONE, Outside, Pruning, Table, Tables, Updates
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


class ChartBuilder:
    """Runs the inside pass over `leaves`, the terminals that each word can be."""

    def __init__(
        self, grammar: BinaryGrammar, tables: Tables, leaves: Table, pruning: Pruning | None = None
    ) -> None:
        self.grammar, self.tables, self.size = grammar, tables, len(leaves.starts) - 1
        if self.size * (self.size + 1) // 2 * len(grammar.symbols) > limits.MAX_CHART_SIZE:
            raise InputError(
                f"{self.size:,} words are too many for {len(grammar.symbols):,} symbols and words: "
                f"spans times symbols may be at most {limits.MAX_CHART_SIZE:,}"
            )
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

    def backward(self, margin: float = math.inf, max_edges: int = 0) -> Outside:
        """The outside pass, over parses within `margin` of the total. There must be a parse."""
        root, crossing = self.entry(self.root), self._pruning.crossing
        return kernels.outside(self.tables, self.cells, crossing, root, float(margin), max_edges)

    def forward(self, left_corners: Updates) -> Floats:
        """`[words + 1, symbols]`. For a terminal: the weight of the words so far and then it."""
        return kernels.forward(self.tables.by_left, self.cells, left_corners, self.grammar.start)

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
        # Empty rules and cycles can make a tree of any size over a few words.
        budget = limits.MAX_PARSE_NODES + limits.NODES_PER_WORD * count * (self.size + 1)
        visited = 0

        def children(item: Item, choice: int) -> list[Item]:
            nonlocal visited
            if (visited := visited + 1) > limits.MAX_PARSE_NODES:
                raise InputError(f"a parse has more than {limits.MAX_PARSE_NODES:,} nodes")
            return self._children(item, *choices[item][choice].tolist())

        def expand(item: Item) -> Expansion[Item]:
            if self._is_word(item):
                return np.zeros(1), lambda _: []
            values, choices[item] = kernels.ways(self.tables, self.cells, *item)
            return values, lambda choice: children(item, choice)

        for derivation in best_derivations(self.root, expand, count):
            budget, visited = budget - len(derivation), 0
            if budget < 0:
                raise InputError(f"the {count:,} best parses have too many nodes; ask for fewer")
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
        if self.size and math.isfinite(self.total):
            _check_counted_edges(self.backward().edge_count)
        counts: dict[Item, int] = {}
        edges, too_many = 0, 10**limits.MAX_COUNT_DIGITS
        opened: dict[Item, Sequence[list[Item]]] = {}
        pending = [(self.root, False)]
        while pending:
            item, is_ready = pending.pop()
            if is_ready:
                counts[item] = sum(
                    math.prod(map(counts.__getitem__, way)) for way in opened.pop(item)
                )
                if counts[item] >= too_many:
                    raise InputError(
                        f"the number of parses has more than {limits.MAX_COUNT_DIGITS:,} digits"
                    )
            elif item in opened:
                return math.inf
            elif self._is_word(item):
                counts[item] = 1
            elif item not in counts:
                _, found = kernels.ways(self.tables, self.cells, *item)
                _check_counted_edges(edges := edges + len(found))
                opened[item] = [self._children(item, *way) for way in found.tolist()]
                pending.append((item, True))
                pending += [(c, False) for way in opened[item] for c in way if c not in counts]
        return counts[self.root]


def _check_counted_edges(edges: int) -> None:
    if edges > limits.MAX_COUNTED_EDGES:
        raise InputError(
            "too many parses to count: they are built in more than "
            f"{limits.MAX_COUNTED_EDGES:,} ways from pairs of spans"
        )
