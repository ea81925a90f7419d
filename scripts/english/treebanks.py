"""The gold trees that both English models learn from."""

import random
from pathlib import Path

from english.conventions import join_hyphens, reconcile
from parser.trees import Tree, read_trees


def gold_trees(data: Path, corpus: str, split: str) -> list[Tree]:
    return [reconcile(tree) for tree in read_trees(data / corpus / f"{split}.mrg")]


def training_trees(data: Path) -> list[Tree]:
    """MASC counts twice: people made its brackets, and a parser made GUM's."""
    rng = random.Random(1)
    gum = [join_hyphens(tree, rng, 0.3) for tree in gold_trees(data, "gum-open", "train")]
    return 2 * gold_trees(data, "masc", "train") + gum
