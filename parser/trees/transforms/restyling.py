"""New training trees in the styles of careless typing and of headlines."""

import random
from collections.abc import Callable

from parser.trees.tree import Tree, rebuild

_FINAL_MARKS = frozenset(".?!\u3002")


def restyle(tree: Tree, rng: random.Random) -> Tree:
    """`tree` in another case, without its final punctuation, or both. Its phrases stay."""
    cases: list[Callable[[str], str]] = [str.lower, str, _capitalised, str.upper]
    recase = rng.choices(cases, weights=(9, 8, 2, 1))[0]
    words = tree.words
    if len(words) > 1 and words[-1] in _FINAL_MARKS and (recase is str or rng.random() < 0.5):
        words.pop()
    remaining = iter(words)

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if node.is_tag:
            word = next(remaining, "")
            children = [recase(word)] if word else []
        return [Tree(node.label, children)] if children else []

    return rebuild(tree, replace)[0]


def _capitalised(word: str) -> str:
    return word[0].upper() + word[1:] if len(word) > 3 else word
