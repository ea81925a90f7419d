"""Labelled bracket scores with safe conventions: no sentence is ever left out."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest

from parser.errors import InputError
from parser.metrics.brackets import Counts, count_sentence, counted_brackets, match_brackets
from parser.metrics.params import COLLINS, Params
from parser.trees import Tree
from parser.trees.escaping import plain_spelling
from parser.trees.tree import tagged_words


@dataclass
class Scores:
    """Counts over all sentences, by label, and by sentence length in words."""

    params: Params = COLLINS
    overall: Counts = field(default_factory=Counts)
    by_label: defaultdict[str, Counts] = field(default_factory=lambda: defaultdict(Counts))
    by_length: defaultdict[int, Counts] = field(default_factory=lambda: defaultdict(Counts))
    failed: int = 0
    deleted_words: int = 0

    def add(self, gold: Tree, predicted: Tree) -> None:
        """Score a pair of clean trees. A predicted tree with no words is a failed parse."""
        params = self.params
        gold_words, predicted_words = tagged_words(gold), tagged_words(predicted)
        if predicted_words:
            _check_words(gold_words, predicted_words, params)
        if not gold_words:
            return
        kept = [tag not in params.deleted for _, tag in gold_words]
        self.deleted_words += kept.count(False)
        gold_brackets = counted_brackets(gold.spans(), kept, params)
        if predicted_words:
            brackets = counted_brackets(predicted.spans(), kept, params)
            matched = match_brackets(gold_brackets, brackets, params)
            triples = zip(gold_words, predicted_words, kept, strict=True)
            tags = [(first[1], second[1]) for first, second, keep in triples if keep]
            counts = count_sentence(gold_brackets, brackets, len(matched), tags, params)
        else:
            self.failed += 1
            brackets, matched = [], []
            counts = Counts(sentences=1, gold=len(gold_brackets), words=sum(kept))

        self.overall.add(counts)
        self.by_length[sum(tag not in params.deleted_for_length for _, tag in gold_words)].add(
            counts
        )
        for bracket in gold_brackets:
            self.by_label[bracket.label].gold += 1
        for bracket in brackets:
            self.by_label[bracket.label].predicted += 1
        for bracket in matched:
            self.by_label[bracket.label].matched += 1

    def of_lengths(self, shortest: int, longest: float) -> Counts:
        total = Counts()
        for length, counts in self.by_length.items():
            if shortest <= length <= longest:
                total.add(counts)
        return total

    def of_labels(self) -> dict[str, Counts]:
        """Counts by label, commonest first. Labels that count as equal share a row."""
        if not self.params.labelled:
            return {}
        groups = {label: {label} for label in self.by_label}
        for first, second in self.params.equal_labels:
            if first in groups and second in groups:
                joined = groups[first] | groups[second]
                groups.update(dict.fromkeys(joined, joined))
        rows: defaultdict[str, Counts] = defaultdict(Counts)
        for label, counts in self.by_label.items():
            rows["=".join(sorted(groups[label]))].add(counts)
        return dict(sorted(rows.items(), key=lambda row: (-row[1].gold, row[0])))


def score_trees(
    gold: Iterable[Tree], predicted: Iterable[Tree], params: Params = COLLINS
) -> Scores:
    """Score clean trees pair by pair."""
    scores = Scores(params)
    for pair in zip(gold, predicted, strict=True):
        scores.add(*pair)
    return scores


def _check_words(
    gold: list[tuple[str, str]], predicted: list[tuple[str, str]], params: Params
) -> None:
    pairs = zip_longest((w for w, _ in gold), (w for w, _ in predicted), fillvalue="")
    for number, (first, second) in enumerate(pairs, 1):
        if not params.same_word(first, second) and plain_spelling(first) != plain_spelling(second):
            found = [repr(word[:40]) if word else "missing" for word in (first, second)]
            raise InputError(
                f"the words differ: word {number} is {found[0]} in the gold tree "
                f"and {found[1]} in the predicted tree"
            )
