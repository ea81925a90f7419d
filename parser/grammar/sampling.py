"""Drawing trees from a grammar."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import accumulate

from parser.errors import InputError
from parser.grammar.masses import log_masses
from parser.grammar.productions import (
    Production,
    Symbol,
    Word,
    by_parent,
    nonterminals,
    normalised,
    useful,
)
from parser.trees.tree import Event, Tree, from_events

_MAX_NODES = 10_000
_ATTEMPTS = 200


def sample_trees(
    productions: Sequence[Production], start: str, is_weighted: bool, rng: random.Random
) -> Iterator[Tree]:
    """Finite trees in proportion to their weight; without weights, each rule is as likely."""
    rules = useful(productions, start)
    if not rules:
        raise InputError("the grammar yields no sentence")
    if not is_weighted or (mass := log_masses(rules))[start] == math.inf:
        mass = log_masses(rules := normalised(rules))

    # Weighting each rule by the mass of its finite trees makes even a leaky grammar end.
    def share(rule: Production) -> float:
        below = sum(mass[child] for child in nonterminals(rule))
        return math.exp(math.log(rule.weight) + below - mass[rule.parent])

    choices = {
        parent: (group, list(accumulate(map(share, group))))
        for parent, group in by_parent(useful(rules, start)).items()
    }

    def attempt() -> Tree | None:
        events: list[Event] = []
        pending: list[Symbol | None] = [start]
        while 0 < len(pending) < 10 * _MAX_NODES and len(events) < 2 * _MAX_NODES:
            if isinstance(symbol := pending.pop(), str):
                group, totals = choices[symbol]
                events.append((symbol,))
                pending += [None, *reversed(rng.choices(group, cum_weights=totals)[0].children)]
            else:
                events.append(symbol.text if isinstance(symbol, Word) else None)
        return None if pending else from_events(events)

    while True:
        tree = next(filter(None, (attempt() for _ in range(_ATTEMPTS))), None)
        if tree is None:
            raise InputError(f"nearly all of the grammar's trees have over {_MAX_NODES:,} nodes")
        yield tree
