"""Counting what a treebank holds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from parser.trees.tree import Tree, tagged_words


def treebank_statistics(trees: Iterable[Tree]) -> dict[str, Any]:
    """Sizes, and the counts of labels and tags, commonest first."""
    lengths: Counter[int] = Counter()
    words: Counter[str] = Counter()
    tags: Counter[str] = Counter()
    labels: Counter[str] = Counter()
    for tree in trees:
        pairs = tagged_words(tree)
        lengths[len(pairs)] += 1
        words.update(word for word, _ in pairs)
        tags.update(tag for _, tag in pairs)
        labels.update(span.label for span in tree.spans())
    return {
        "trees": lengths.total(),
        "words": words.total(),
        "distinct_words": len(words),
        "phrases": labels.total(),
        "mean_length": round(words.total() / max(1, lengths.total()), 2),
        "max_length": max(lengths, default=0),
        "labels": dict(labels.most_common()),
        "tags": dict(tags.most_common()),
    }
