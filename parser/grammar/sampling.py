"""Drawing trees from a grammar."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import accumulate

from parser.errors import InputError
from parser.grammar.masses import masses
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
    if not is_weighted or (mass := masses(rules))[start] == math.inf:
        mass = masses(rules := normalised(rules))
    if not mass[start]:
        raise InputError("the weights are too small to sample from; normalise them")
    # Weighting each rule by the mass of its finite trees makes even a leaky grammar end.
    choices = {
        parent: (
            own,
            list(accumulate(r.weight * math.prod(mass[c] for c in nonterminals(r)) for r in own)),
        )
        for parent, own in by_parent(rules).items()
    }

    def attempt() -> Tree | None:
        events: list[Event] = []
        pending: list[Symbol | None] = [start]
        while pending and len(events) < 2 * _MAX_NODES:
            if isinstance(symbol := pending.pop(), str):
                own, totals = choices[symbol]
                events.append((symbol,))
                pending += [None, *reversed(rng.choices(own, cum_weights=totals)[0].children)]
            else:
                events.append(symbol.text if isinstance(symbol, Word) else None)
        return None if pending else from_events(events)

    while True:
        tree = next(filter(None, (attempt() for _ in range(_ATTEMPTS))), None)
        if tree is None:
            raise InputError(f"nearly all of the grammar's trees have over {_MAX_NODES:,} nodes")
        yield tree
