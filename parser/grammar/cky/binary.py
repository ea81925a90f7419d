"""A grammar as the kernels read it: numbered symbols, and rules of at most two children.

A longer rule is built up from its prefixes. Empty rules and unary cycles are summed in advance: a
"step" is a unary rule, or a binary one whose other child is empty.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.kernels import NONE, Table, Tables
from parser.grammar.masses import masses
from parser.grammar.productions import Production, Symbol, Word, finishing, reachable
from parser.trees.formats.escaping import escape, unescape

# In a search for the best, each rule costs this much more, so that no cycle ties with its absence.
_TIE_BREAK = 1e-10
Row = tuple[int, int, int, float, int]


class Rule(NamedTuple):
    parent: int
    left: int
    right: int
    log_weight: float
    origin: int  # The number of its production; NONE for a prefix.


class Step(NamedTuple):
    parent: int
    child: int
    empty_sibling: int
    rule: int


def make_table(rows: Iterable[Row], keys: int) -> Table:
    """From rows of a key and the table's four columns."""
    columns = np.array(list(rows), np.float64).reshape(-1, 5)
    key, first, second, weights, numbers = columns[np.argsort(columns[:, 0], kind="stable")].T
    starts = np.searchsorted(key, np.arange(keys + 1))
    return Table(starts, first.astype(int), second.astype(int), weights.copy(), numbers.astype(int))


class BinaryGrammar:
    def __init__(self, productions: Sequence[Production], start: str) -> None:
        self.productions, self.start = productions, 0
        self.ids: dict[Symbol | tuple[Symbol, ...], int] = {start: self.start}
        self.rules: list[Rule] = []
        for number, (parent, children, weight) in enumerate(productions):
            left = self._id(children[0]) if children else NONE
            for length in range(2, len(children)):
                is_new, prefix = children[:length] not in self.ids, self._id(children[:length])
                if is_new:
                    self.rules.append(Rule(prefix, left, self._id(children[length - 1]), 0.0, NONE))
                left = prefix
            right = self._id(children[-1]) if len(children) > 1 else NONE
            if weight:
                self.rules.append(Rule(self._id(parent), left, right, math.log(weight), number))
        self.symbols = list(self.ids)
        self.is_prefix = np.array([isinstance(symbol, tuple) for symbol in self.symbols])

    def _id(self, symbol: Symbol | tuple[Symbol, ...]) -> int:
        return self.ids.setdefault(symbol, len(self.ids))

    @cached_property
    def empty_rules(self) -> list[Production]:
        """The rules that can yield no words. A symbol is named by its number."""
        return finishing(
            [
                Production(
                    str(parent), tuple(str(c) for c in children if c != NONE), math.exp(weight)
                )
                for parent, *children, weight, _ in self.rules
            ]
        )

    @cached_property
    def steps(self) -> list[Step]:
        can_be_empty = {NONE, *(int(rule.parent) for rule in self.empty_rules)}
        return [
            Step(rule.parent, child, sibling, number)
            for number, rule in enumerate(self.rules)
            for child, sibling in ((rule.left, rule.right), (rule.right, rule.left))
            if child != NONE and sibling in can_be_empty
        ]

    @cached_property
    def summing(self) -> Tables:
        empty = np.full(len(self.symbols), -np.inf)
        for symbol, mass in masses(self.empty_rules).items():
            empty[int(symbol)] = math.log(mass) if mass else -np.inf
        return self._tables(True, [rule.log_weight for rule in self.rules], empty.tolist())

    @cached_property
    def maximising(self) -> Tables:
        empty = [-math.inf] * len(self.symbols)
        for _ in range(len(self.empty_rules) + 1):
            before = empty.copy()
            for parent, children, weight in self.empty_rules:
                value = math.log(weight) - _TIE_BREAK + sum(empty[int(str(c))] for c in children)
                empty[int(parent)] = max(empty[int(parent)], value)
            if empty == before:
                break
        else:
            raise InputError("no parse is best: empty rules can be repeated for ever more weight")
        tables = self._tables(False, [rule.log_weight - _TIE_BREAK for rule in self.rules], empty)
        unbounded = tables.closure.first[np.isposinf(tables.closure.weights)]
        if len(unbounded) and self._reaches(unbounded):
            raise InputError("no parse is best: a cycle of unary rules has a weight above 1")
        return tables

    def _reaches(self, symbols: Iterable[int]) -> bool:
        used = reachable(finishing(self.productions), str(self.symbols[self.start]))
        return any(self.symbols[symbol] in used for symbol in symbols)

    def _tables(self, summing: bool, weights: Sequence[float], empty: Sequence[float]) -> Tables:
        count = len(self.symbols)
        rules = [(*rule[:3], weights[number], number) for number, rule in enumerate(self.rules)]
        steps = [
            (
                parent,
                child,
                NONE,
                weights[rule] + (0 if sibling == NONE else empty[sibling]),
                number,
            )
            for number, (parent, child, sibling, rule) in enumerate(self.steps)
        ]
        closure = []
        for shift, passable in ((0, [True] * count), (count, self.is_prefix.tolist())):
            own = [(a, b, weight) for a, b, _, weight, _ in steps if passable[a] and passable[b]]
            paths = _closure(own, [symbol for symbol in range(count) if passable[symbol]], summing)
            closure += [(shift + child, parent, NONE, weight, 0) for parent, child, weight in paths]
        return Tables(
            summing,
            make_table(((b, a, c, w, number) for a, b, c, w, number in rules if c != NONE), count),
            make_table(rules, count),
            make_table(steps, count),
            make_table(closure, 2 * count),
            np.array(empty, np.float64),
        )

    def terminal(self, word: str) -> Word:
        """A grammar may spell a bracket as itself, or as a treebank does."""
        forms = (Word(spell(word)) for spell in (str, unescape, escape))
        return next((form for form in forms if form in self.ids), Word(word))

    def leaves(self, words: Sequence[str]) -> Table:
        """Each word as the terminal of its spelling."""
        known = ((at, self.ids.get(self.terminal(word))) for at, word in enumerate(words))
        return make_table(((at, id_, NONE, 0.0, 0) for at, id_ in known if id_), len(words))


def _closure(
    steps: Iterable[tuple[int, int, float]], symbols: Iterable[int], summing: bool
) -> list[tuple[int, int, float]]:
    """The value of all paths from each symbol down to each other, by Lehmann's algorithm."""
    down: defaultdict[int, dict[int, float]] = defaultdict(dict)
    up: defaultdict[int, set[int]] = defaultdict(set)

    def add(parent: int, child: int, value: float) -> None:
        if (known := down[parent].get(child)) is not None:
            value = float(np.logaddexp(known, value)) if summing else max(known, value)
        down[parent][child] = value
        up[child].add(parent)

    for step in steps:
        add(*step)
    for middle in list(down):
        loop = down[middle].get(middle, -math.inf)
        if loop > (-1e-12 if summing else 0):
            loops = math.inf
        else:
            loops = -math.log1p(-math.exp(loop)) if summing else 0.0
        ends = list(down[middle].items())
        for parent, before in [(parent, down[parent][middle]) for parent in up[middle]]:
            for child, after in ends:
                add(parent, child, before + loops + after)
    for symbol in symbols:
        add(symbol, symbol, 0.0)
    return [(parent, child, value) for parent, own in down.items() for child, value in own.items()]
