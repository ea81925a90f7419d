"""The k best trees of a dense grammar. Runs on the host."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parser.search.derivations import Expansion, Values, best_derivations


def best_grammar_trees(
    best: Values, terms: Values, rules: Values, roots: Values, count: int
) -> Iterator[list[tuple[int, int, int]]]:
    """Each as its `(first, last, symbol)`. `best`, `[n, n, NT]`, has each symbol's best value."""
    size, symbols, total = len(terms), len(roots), rules.shape[1]

    def cell(first: int, last: int) -> Values:
        values = np.full(total, -np.inf)
        if first == last:
            values[symbols:] = terms[first]
        else:
            values[:symbols] = best[first, last]
        return values

    def expand(item: tuple[int, int, int] | None) -> Expansion[Any]:
        if item is None:
            return roots + best[0, -1], lambda root: [(0, size - 1, root)]
        first, last, parent = item
        if first == last:
            return np.zeros(1), lambda _: []
        left = np.stack([cell(first, middle) for middle in range(first, last)])
        right = np.stack([cell(middle + 1, last) for middle in range(first, last)])
        values = (left[:, :, None] + right[:, None] + rules[parent]).ravel()
        # Only the best few can be chosen, and sorting all would take most of the time.
        (possible,) = np.nonzero(values > -np.inf)
        kept = possible[
            np.sort(np.argpartition(-values[possible], min(count, len(possible)) - 1)[:count])
        ]

        def children(choice: int) -> list[tuple[int, int, int]]:
            split, pair = divmod(int(kept[choice]), total * total)
            return [(first, first + split, pair // total), (first + split + 1, last, pair % total)]

        return values[kept], children

    for derivation in best_derivations(None, expand, count):
        yield [item for item, _ in derivation if item is not None]
