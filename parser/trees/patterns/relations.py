"""The relations between nodes. Each gives the nodes B such that `A relation B`, for a node A."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from parser.trees.patterns.heads import HeadFinder
from parser.trees.patterns.index import TreeIndex
from parser.trees.patterns.labels import LabelTest

Relation = Callable[[TreeIndex, int], Iterable[int]]

_SYNONYMS = {
    "<,": "<1", ">,": ">1", "<-": "<-1", ">-": ">-1", "<`": "<-1", ">`": ">-1",
    "<<`": "<<-", ">>`": ">>-", "$$": "$", "$..": "$++", "$,,": "$--", "$.": "$+", "$,": "$-",
}  # fmt: skip
CHAINS = ("<+", ">+", ".+", ",+")


def _parent(tree: TreeIndex, node: int) -> list[int]:
    return [tree.parents[node]] if node else []


def _nth(items: list[int], place: int) -> list[int]:
    """Places count from 1, or from -1 at the end."""
    return [items[place - (place > 0)]] if abs(place) <= len(items) else []


def _nth_child(place: int) -> Relation:
    return lambda tree, node: _nth(tree.children(node), place)


def _only_child(tree: TreeIndex, node: int) -> list[int]:
    end = tree.ends[node]
    return [node + 1] if node + 1 < end == tree.ends[node + 1] else []


def _words_below(tree: TreeIndex, node: int) -> list[int]:
    return [] if isinstance(tree.nodes[node], str) else tree.word_nodes[slice(*tree.span(node))]


def _inverse(downward: Relation) -> Relation:
    """The other direction of a relation from a parent to a child."""
    return lambda tree, node: [up for up in _parent(tree, node) if node in downward(tree, up)]


def _repeated(step: Relation) -> Relation:
    """One or more steps, each of which gives a list of at most one node."""

    def walk(tree: TreeIndex, node: int) -> Iterator[int]:
        while found := step(tree, node):
            (node,) = found
            yield node

    return walk


def _sisters(tree: TreeIndex, node: int) -> list[int]:
    return [other for other in tree.children(tree.parents[node]) if other != node] if node else []


def _next_sister(tree: TreeIndex, node: int) -> list[int]:
    return [tree.ends[node]] if node and tree.ends[node] < tree.ends[tree.parents[node]] else []


def _later_sisters(tree: TreeIndex, node: int) -> Iterator[int]:
    ends, end = tree.ends, tree.ends[tree.parents[node]] if node else 0
    while (node := ends[node]) < end:
        yield node


def _previous_sister(tree: TreeIndex, node: int) -> list[int]:
    parents, other = tree.parents, node - 1
    if other == parents[node]:
        return []
    while parents[other] != parents[node]:
        other = parents[other]
    return [other]


def _before(tree: TreeIndex, node: int) -> Iterator[int]:
    return (other for other in reversed(range(node)) if tree.ends[other] <= node)


def _just_after(tree: TreeIndex, node: int) -> list[int]:
    top = tree.ends[node]
    return [top, *_first_descendants(tree, top)] if top < len(tree.ends) else []


def _just_before(tree: TreeIndex, node: int) -> list[int]:
    while node and tree.parents[node] == node - 1:
        node -= 1
    found, other = [], node - 1
    while other > 0 and tree.ends[other] == node:
        found.append(other)
        other = tree.parents[other]
    return found[::-1]


def _chain(step: Relation, link: LabelTest, tree: TreeIndex, node: int) -> Iterator[int]:
    """One or more steps, where `link` accepts every node in between. Each node comes once."""
    pending, seen = [*step(tree, node)][::-1], set()
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            yield node
            if link[tree.labels[node]]:
                pending += [*step(tree, node)][::-1]


def _first_child(tree: TreeIndex, node: int) -> list[int]:
    return [node + 1] if node + 1 < tree.ends[node] else []


_first_descendants = _repeated(_first_child)

_RELATIONS: dict[str, Relation] = {
    "<": TreeIndex.children,
    ">": _parent,
    "<<": lambda tree, node: range(node + 1, tree.ends[node]),
    ">>": _repeated(_parent),
    "<<<": _words_below,
    "<:": _only_child,
    ">:": _inverse(_only_child),
    "<<:": _repeated(_only_child),
    ">>:": _repeated(_inverse(_only_child)),
    "<<,": _first_descendants,
    ">>,": _repeated(_inverse(_first_child)),
    "<<-": _repeated(_nth_child(-1)),
    ">>-": _repeated(_inverse(_nth_child(-1))),
    "$": _sisters,
    "$+": _next_sister,
    "$-": _previous_sister,
    "$++": _later_sisters,
    "$--": _repeated(_previous_sister),
    ".": _just_after,
    ",": _just_before,
    "..": lambda tree, node: range(tree.ends[node], len(tree.ends)),
    ",,": _before,
    "==": lambda tree, node: [node],
    "<=": lambda tree, node: [node, *tree.children(node)],
    ":": lambda tree, node: range(len(tree.ends)),
}
_OF_HEADS: dict[str, Callable[[Relation], Relation]] = {
    "<#": lambda head: head,
    ">#": _inverse,
    "<<#": _repeated,
    ">>#": lambda head: _repeated(_inverse(head)),
}
SYMBOLS = (*_RELATIONS, *_SYNONYMS, *_OF_HEADS, *CHAINS)


def relation(symbol: str, link: LabelTest | None, heads: HeadFinder) -> Relation:
    """The relation of one of `SYMBOLS`, or of a numbered one such as `<2`. A chain has a `link`."""
    symbol = _SYNONYMS.get(symbol, symbol)
    if link is not None:
        return partial(_chain, _RELATIONS[symbol[0]], link)
    if symbol in _OF_HEADS:
        return _OF_HEADS[symbol](heads.head)
    if symbol in _RELATIONS:
        return _RELATIONS[symbol]
    place = int(symbol.lstrip("<>"))
    if symbol.startswith("<<<"):
        return lambda tree, node: _nth(_words_below(tree, node), place)
    return _nth_child(place) if symbol[0] == "<" else _inverse(_nth_child(place))
