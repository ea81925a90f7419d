"""New training trees made by swapping subtrees of equal label (Shi, Livescu and Gimpel 2021)."""

import random
from collections import defaultdict
from collections.abc import Iterable

from parser.trees.tree import Tree, rebuild

# A phrase's label, and the label of its parent.
_Slot = tuple[str, str]


class SubtreeSwapper:
    """Replaces phrases with others that had the same label and parent label in `trees`."""

    def __init__(self, trees: Iterable[Tree]) -> None:
        self._donors: defaultdict[_Slot, list[Tree]] = defaultdict(list)
        for tree in trees:
            for slot, phrase in _phrases(tree):
                self._donors[slot].append(phrase)

    def swap(self, tree: Tree, rng: random.Random) -> Tree:
        """`tree` with one phrase replaced; unchanged if it has none that can be."""
        candidates = [pair for pair in _phrases(tree) if pair[0] in self._donors]
        if not candidates:
            return tree
        slot, target = rng.choice(candidates)
        donor = rng.choice(self._donors[slot])
        return rebuild(
            tree, lambda node, children: [donor if node is target else Tree(node.label, children)]
        )[0]


def _phrases(tree: Tree) -> list[tuple[_Slot, Tree]]:
    """The phrases that have siblings. So unary chains move whole, and no new chain arises."""
    phrases = []
    pending = [tree]
    while pending:
        parent = pending.pop()
        for child in parent.children:
            if isinstance(child, Tree) and not child.is_tag:
                pending.append(child)
                if len(parent.children) > 1:
                    phrases.append(((child.label, parent.label), child))
    return phrases
