"""Model-labelled trees of the constructions that the treebanks seldom have."""

import random
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

from english import variants
from english.generation import Grammar
from english.nodes import Node
from english.suite import constructions
from parser.trees import Tree

# Of each hundred generated sentences, by the symbols of grammar.txt.
SHARES = {
    "subjects": 11, "questions": 15, "tags": 2, "embedded": 3, "headlines": 9, "paths": 8,
    "imperatives": 3, "relatives": 7, "clefts": 3, "inversion": 5, "comparatives": 3, "gapping": 3,
    "coordination": 3, "complements": 7, "attachment": 2, "fragments": 3, "amounts": 13,
}  # fmt: skip
# At most so many of each variant, for each generated sentence.
_VARIANTS = {variants.question: 0.08, variants.headline: 0.08, variants.careless: 0.15}
_SHARED_WORDS, _LONGEST = 4, 40


def _runs(tree: Tree) -> set[tuple[str, ...]]:
    words = [word.lower() for word in tree.words if word[-1].isalnum()]
    starts = range(max(1, len(words) - _SHARED_WORDS + 1))
    return {tuple(words[at : at + _SHARED_WORDS]) for at in starts}


@cache
def _suite_runs() -> set[tuple[str, ...]]:
    return {run for trees in constructions().values() for tree in trees for run in _runs(tree)}


def is_like_the_suite(tree: Tree) -> bool:
    """Whether it has four words in a row, or all its words, in common with a sentence there."""
    return not _suite_runs().isdisjoint(_runs(tree))


def _candidates(treebank: Sequence[Tree], count: int, rng: random.Random) -> Iterator[Node]:
    grammar = Grammar(treebank)
    for symbol in rng.choices(list(SHARES), list(SHARES.values()), k=count):
        root = grammar.sentence(symbol, rng)
        yield variants.titled(root, rng) if symbol == "headlines" else root
    short = [tree for tree in treebank if 3 < len(tree.words) <= 25]
    for vary, share in _VARIANTS.items():
        varied = (vary(Node.of(tree), rng) for tree in rng.sample(short, len(short)))
        yield from islice(filter(None, varied), round(share * count))


def teaching_trees(treebank: Sequence[Tree], count: int, seed: int) -> list[Tree]:
    """About `count` generated sentences, and variants of some in `treebank`."""
    trees = (root.to_tree() for root in _candidates(treebank, count, random.Random(seed)))
    distinct = {tuple(tree.words): tree for tree in trees if len(tree.words) <= _LONGEST}
    return [tree for tree in distinct.values() if not is_like_the_suite(tree)]
