"""Each symbol's mass: the total weight of its finite trees.

The masses are the least solution of a system of polynomial equations. They are kept as logs, since
a long rule can take them far beyond the range of a float.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parser.errors import InputError
from parser.grammar.productions import Production, by_parent, first_rules, nonterminals
from parser.runtime.compiling import Floats

_NEWTON_STEPS = 200
# Newton's method takes cubic time. A larger group of symbols is solved by plain iteration.
MAX_NEWTON_SYMBOLS, MAX_ITERATED_RULES = 1000, 100_000_000
_RESIDUAL = 1e-14
# Where trees are this large on average, a loop has the weight 1 but for rounding.
_ENDLESS = 1e11


class _Term(NamedTuple):
    """A rule within a group of symbols. Children from outside the group are in its weight."""

    parent: int
    children: list[int]
    log_weight: float


def log_masses(productions: Sequence[Production], *, round_to_one: bool = True) -> dict[str, float]:
    """The log of each symbol's mass; infinite where the sum diverges.

    A symbol with no finite tree is left out. On the edge of divergence, as in
    `S -> S S [0.5] | 'a' [0.5]`, only seven digits can be found. With `round_to_one`, masses so
    close to 1 are 1 if that solves the equations.
    """
    first = first_rules(productions)
    ranks = {symbol: rank for rank, symbol in enumerate(first)}
    groups = by_parent(
        rule for rule in productions if rule.weight and all(c in first for c in nonterminals(rule))
    )
    solved: dict[str, float] = {}

    def log_weight(rule: Production, known: Mapping[str, float]) -> float:
        return math.log(rule.weight) + sum(known.get(child, 0.0) for child in nonterminals(rule))

    for members in components(groups):
        places = {member: place for place, member in enumerate(members)}
        terms = [
            _Term(
                place,
                [places[child] for child in nonterminals(rule) if child in places],
                log_weight(rule, solved),
            )
            for member, place in places.items()
            for rule in groups[member]
        ]
        if any(term.log_weight == math.inf for term in terms):
            solved.update(dict.fromkeys(members, math.inf))
        elif not any(term.children for term in terms):
            solved[members[0]] = float(np.logaddexp.reduce([term.log_weight for term in terms]))
        else:
            for member in sorted(members, key=ranks.__getitem__):
                solved[member] = log_weight(first[member], solved)  # One tree is a lower bound.
            equations = _Equations(terms, len(members))
            values = equations.solve(np.array([solved[member] for member in members]))
            ones = np.zeros(len(members))
            if round_to_one and abs(values).max() < 1e-6 and abs(equations(ones)[0]).max() < 1e-12:
                values = ones
            solved.update(zip(members, values.tolist(), strict=True))
    return solved


class _Equations:
    """The equations of symbols that all derive each other. `terms` are in order of parent."""

    def __init__(self, terms: Sequence[_Term], size: int) -> None:
        self._size, self._weights = size, np.array([term.log_weight for term in terms])
        self._parents = np.array([term.parent for term in terms])
        self._starts = np.searchsorted(self._parents, np.arange(size))
        self._children = np.array([child for term in terms for child in term.children])
        self._owners = np.repeat(np.arange(len(terms)), [len(term.children) for term in terms])

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """The logs of the right-hand sides, and of each of their terms."""
        below = np.bincount(self._owners, values[self._children], len(self._weights))
        terms = self._weights + below
        return np.logaddexp.reduceat(terms, self._starts), terms

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, values: Floats) -> Floats:
        """Rise from a lower bound to the least solution (Etessami and Yannakakis 2009)."""
        is_large = self._size > MAX_NEWTON_SYMBOLS
        cost = max(len(self._weights) + len(self._children), 10_000)
        rounds_allowed = MAX_ITERATED_RULES // cost if is_large else self._size + 2 * _NEWTON_STEPS
        for rounds in range(rounds_allowed):
            totals, terms = self(values)
            if not totals.max() < 1e15:
                break
            gaps = totals - values
            is_solved = abs(gaps).max() <= _RESIDUAL * (1 + abs(values).max())
            if is_large and is_solved:
                return totals
            # Plain iteration first finds each unknown's order of magnitude.
            if is_large or (gaps.max() > 1 and rounds < self._size + 10):
                values = totals
                continue
            # Each unknown is measured in units of its present value, so the numbers stay near 1.
            slopes, shares = np.eye(self._size), np.exp(terms - values[self._parents])
            np.subtract.at(
                slopes, (self._parents[self._owners], self._children), shares[self._owners]
            )
            try:
                step, sizes = np.linalg.solve(slopes, np.c_[np.expm1(gaps), np.ones(self._size)]).T
            except np.linalg.LinAlgError:
                break
            if is_solved and 0 < sizes.min() <= sizes.max() < _ENDLESS:
                return totals
            if is_solved or not step.min() > -1e-6:
                break
            values = values + np.log1p(step)
        else:
            if is_large:
                raise InputError(
                    f"{self._size:,} symbols all derive each other, and the total weight of their "
                    f"trees does not settle; such a group is limited to {MAX_NEWTON_SYMBOLS:,}"
                )
        return np.full(self._size, np.inf)


def components(groups: Mapping[str, Sequence[Production]]) -> Iterator[list[str]]:
    """Groups of symbols that derive each other, those below first (Kosaraju's algorithm).

    `groups` has the rules of each parent. Every child must be a parent too.
    """
    below = {
        parent: [child for rule in rules for child in nonterminals(rule)]
        for parent, rules in groups.items()
    }
    above: dict[str, list[str]] = {symbol: [] for symbol in below}
    for parent, children in below.items():
        for child in children:
            above[child].append(parent)
    seen: set[str] = set()
    order = [symbol for first in below for symbol in _postorder(first, above, seen)]
    seen = set()
    for first in reversed(order):
        if members := list(_postorder(first, below, seen)):
            yield members


def _postorder(first: str, graph: Mapping[str, Sequence[str]], seen: set[str]) -> Iterator[str]:
    path = [] if first in seen else [(first, iter(graph[first]))]
    seen.add(first)
    while path:
        following = next((symbol for symbol in path[-1][1] if symbol not in seen), None)
        if following is None:
            yield path.pop()[0]
        else:
            seen.add(following)
            path.append((following, iter(graph[following])))
