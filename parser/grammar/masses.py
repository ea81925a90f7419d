"""The total weight of each symbol's finite trees: the least solution of a polynomial system."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parser.grammar.productions import Production, by_parent, finishing, nonterminals

_NEWTON_STEPS = 200
_RESIDUAL = 1e-14


def masses(productions: Sequence[Production]) -> dict[str, float]:
    """Infinite where the sum diverges. A symbol with no finite tree is left out."""
    groups = by_parent(finishing(productions))
    below = {
        p: [child for rule in own for child in nonterminals(rule)] for p, own in groups.items()
    }
    solved: dict[str, float] = {}
    for members in _components(below):
        rules = [rule for member in members for rule in groups[member]]
        solved.update(zip(members, _newton(members, rules, solved), strict=True))
    return solved


def _newton(
    members: Sequence[str], rules: Sequence[Production], solved: Mapping[str, float]
) -> list[float]:
    """From zero it rises to the least solution, if there is one (Etessami and Yannakakis 2009)."""
    places = {member: place for place, member in enumerate(members)}
    terms = [
        (
            places[rule.parent],
            rule.weight * math.prod(solved.get(child, 1.0) for child in nonterminals(rule)),
            [places[child] for child in nonterminals(rule) if child in places],
        )
        for rule in rules
    ]
    values = np.zeros(len(members))
    for _ in range(_NEWTON_STEPS):
        totals, slopes, known = np.zeros_like(values), np.eye(len(values)), values.tolist()
        for parent, weight, children in terms:
            factors = [known[child] for child in children]
            totals[parent] += weight * math.prod(factors)
            for at, child in enumerate(children):
                slopes[parent, child] -= weight * math.prod(factors[:at] + factors[at + 1 :])
        if not np.isfinite(totals).all():
            break
        if (abs(totals - values) <= _RESIDUAL * totals).all():
            return [float(total) for total in totals]
        try:
            step = np.linalg.solve(slopes, totals - values)
        except np.linalg.LinAlgError:
            break
        if (step < -1e-6 * totals.max()).any():
            break
        values += step
    return [math.inf] * len(members)


def _components(below: Mapping[str, Sequence[str]]) -> Iterator[list[str]]:
    """Groups of symbols that reach each other, those below first (Kosaraju's algorithm)."""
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
