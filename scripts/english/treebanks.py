"""The treebanks that both English models learn from."""

import random
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from english.conventions import GUM_RULES, LATER_MASC_RULES, RULES, convert
from english.variants import join_hyphens
from parser.trees import Tree, read_trees

SOURCES = {"masc-2and3": LATER_MASC_RULES, "masc": RULES, "gum-open": GUM_RULES}
# A tree's chance when only some can be had. People made MASC's brackets, and a parser GUM's.
_WEIGHTS = {"masc-2and3": 1.0, "masc": 0.7, "gum-open": 0.12}
# The rules that mend what is rare, or what most of the data has wrong.
_TELLING = (
    "parentheticals", "amounts_before_nouns", "fragments", "participial_prepositions", "lone_words",
    "else_after_pronouns", "small_clauses", "numerals", "fixed_expressions", "words_in_phrases",
)  # fmt: skip
_JOINED_HYPHENS = 0.6
_LONGEST = 80


def _converted(
    data: Path, corpus: str, split: str, function_tags: bool
) -> Iterator[tuple[Tree, Counter[str]]]:
    total: Counter[str] = Counter()
    for published in read_trees(data / corpus / f"{split}.mrg", raw=True):
        changes: Counter[str] = Counter()
        tree = convert(published, SOURCES[corpus], function_tags=function_tags, counts=changes)
        total.update(changes)
        if tree:
            yield tree, changes
    print(f"{corpus}/{split}:", ", ".join(f"{x} {n:,}" for x, n in total.most_common()), flush=True)


def dev_trees(data: Path, *corpora: str) -> list[Tree]:
    return [tree for corpus in corpora for tree, _ in _converted(data, corpus, "dev", False)]


def training_trees(data: Path, *, function_tags: bool = False) -> list[Tree]:
    """In a random order that favours the useful ones, so that any first part is a good choice."""
    rng, ranked, seen = random.Random(1), [], Counter[str]()
    for corpus, weight in _WEIGHTS.items():
        for tree, changes in _converted(data, corpus, "train", function_tags):
            # Mail headers and spam repeat themselves.
            seen[text := re.sub(r"\d+", "0", " ".join(tree.words))] += 1
            if seen[text] <= 2 and len(tree.words) <= _LONGEST:
                rank = rng.expovariate(weight * _worth(tree, changes))
                ranked.append((rank, join_hyphens(tree, rng, _JOINED_HYPHENS)))
    return [tree for _, tree in sorted(ranked, key=lambda pair: pair[0])]


def _worth(tree: Tree, changes: Counter[str]) -> float:
    if changes["closing_commas"]:
        return 10.0
    is_speech = "SU" in tree.tags or any(x.label.startswith("EDITED") for x in tree.spans())
    return 0.2 if is_speech else 2.0 if any(changes[rule] for rule in _TELLING) else 1.0
