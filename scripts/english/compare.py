"""Print the words and rules in which each source differs most from Penn's own treebanks.

Those are the Wall Street Journal and the English Web Treebank. They show the conventions, and no
model learns from them.
"""

import argparse
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

from english.conventions import convert
from english.nodes import Node
from english.treebanks import SOURCES
from parser.trees import Tree, read_trees

_REFERENCES = ("ptb-sample/train.mrg", "ewt/dev.mrg")
_UNSHOWN = frozenset({"``", "''", ".", "SU"})
_FEW = 5
# In uses for each phrase. It keeps rare rules from looking far apart.
_SMOOTHING = 2e-5


class Usage:
    """A treebank's rules, and the tags of each word in each kind of phrase."""

    def __init__(self, trees: Iterable[Tree]) -> None:
        self.tags: dict[str, Counter[str]] = defaultdict(Counter)
        self.rules: Counter[str] = Counter()
        for root in map(Node.of, trees):
            for node in (root, *root.phrases()):
                shown = [label for label in node.labels if label not in _UNSHOWN]
                self.rules[f"{node.label} -> {' '.join(shown)}"] += 1
                for leaf in node.children:
                    if word := re.sub(r"\d", "0", leaf.word.lower()):
                        self.tags[f"{word} in {node.label}"][leaf.label] += 1
        self._phrases = self.rules.total()

    def rate(self, rule: str) -> float:
        return self.rules[rule] / self._phrases


def word_differences(source: Usage, references: list[Usage]) -> list[str]:
    """Those first that are common, and whose tags are unlike those of every reference."""
    found = []
    for word, own in source.tags.items():
        others = [x for usage in references if (x := usage.tags.get(word)) and x.total() >= _FEW]
        if others and own.total() >= _FEW:
            shared = max(
                sum(min(own[t] / own.total(), x[t] / x.total()) for t in x) for x in others
            )
            counts = (" ".join(f"{t} {n}" for t, n in x.most_common(3)) for x in (own, *others))
            found.append(((1 - shared) ** 2 * own.total(), f"{word}: {' | '.join(counts)}"))
    return [line for _, line in sorted(found, reverse=True)]


def rule_differences(source: Usage, references: list[Usage]) -> list[str]:
    """Those first that are much commoner, or much rarer, than in every reference."""
    found = []
    for rule in set(source.rules).union(*(usage.rules for usage in references)):
        own, others = source.rate(rule), [usage.rate(rule) for usage in references]
        nearest = min(max(own, min(others)), max(others))
        ratio = math.log((own + _SMOOTHING) / (nearest + _SMOOTHING))
        rates = " | ".join(f"{100_000 * x:.0f}" for x in (own, *others))
        found.append(((own - nearest) * ratio**3, f"{rule}: {rates}"))
    return [line for _, line in sorted(found, reverse=True)]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    add = arguments.add_argument
    add("data", type=Path, help="has the sources, ptb-sample/ and ewt/")
    add("--sources", nargs="+", choices=SOURCES, default=SOURCES)
    add("--published", action="store_true", help="compare the sources before the rules mend them")
    add("--lines", type=int, default=30, help="of each list")
    options = arguments.parse_args()
    references = [Usage(read_trees(options.data / file)) for file in _REFERENCES]
    for name in options.sources:
        rules = () if options.published else SOURCES[name]
        trees = (convert(x, rules) for x in read_trees(options.data / name / "train.mrg", raw=True))
        source = Usage(filter(None, trees))
        for title, lines in (
            ("tags of words", word_differences(source, references)),
            ("rules in 100,000 phrases", rule_differences(source, references)),
        ):
            print(f"\n{name}, {title}, and then Penn's:", *lines[: options.lines], sep="\n  ")


if __name__ == "__main__":
    main()
