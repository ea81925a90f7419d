"""Quotation marks for a treebank that has dropped them, as GreynirCorpus has."""

import random
from collections.abc import Iterable, Iterator

from parser.trees.tree import Tree, rebuild

# The share of each kind of phrase that is put in quotes.
_RATES = {"CP-QUOTE": 0.8, "S0": 0.05, "NP": 0.008, "PP": 0.002, "IP": 0.004}
_QUOTE = Tree("grm", ['"'])


def with_quotes(trees: Iterable[Tree], seed: int = 0) -> Iterator[Tree]:
    """Icelandic trees, read with `raw=True`, with quotes around direct speech and a few phrases.

    The marks go inside the phrase, as the treebank's brackets do. A model that has never seen one
    takes it for a word.
    """
    rng = random.Random(seed)

    def quoted(node: Tree, children: list[Tree | str]) -> list[Tree]:
        rate = _RATES.get(node.label) or _RATES.get(node.label.partition("-")[0], 0)
        if not node.is_tag and rng.random() < rate:
            children = [_QUOTE, *children, _QUOTE]
        elif len(children) > 2 and _is_quoted(children[0]) and children[1] == Tree("grm", [","]):
            # The comma after direct speech is written before the closing mark.
            speech = children[0]
            assert isinstance(speech, Tree)
            children[:2] = [Tree(speech.label, [*speech.children[:-1], children[1], _QUOTE])]
        return [Tree(node.label, children)]

    return (rebuild(tree, quoted)[0] for tree in trees)


def _is_quoted(node: Tree | str) -> bool:
    return isinstance(node, Tree) and node.label == "CP-QUOTE" and node.children[-1] == _QUOTE
