"""Labelled bracket scores with safe conventions: no sentence is ever left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress, zip_longest
from operator import itemgetter

from parser.errors import InputError
from parser.metrics.counts import Counts, count_sentence, counted_brackets, match_brackets
from parser.metrics.params import COLLINS, Params
from parser.trees import Tree
from parser.trees.flat import Flat
from parser.trees.formats.escaping import plain_spelling


@dataclass
class Scores:
    """Counts over all sentences, by label, and by sentence length in words."""

    params: Params = COLLINS
    # The label of each gold, predicted and matched bracket.
    labels: tuple[Counter[str], ...] = field(
        default_factory=lambda: (Counter(), Counter(), Counter())
    )
    by_length: defaultdict[int, Counts] = field(default_factory=lambda: defaultdict(Counts))
    by_sentence: list[Counts] = field(default_factory=list)
    failed: int = 0
    deleted_words: int = 0

    def add(self, gold: Flat, predicted: Flat) -> None:
        """Score a pair of clean trees. A predicted tree with no words is a failed parse."""
        params = self.params
        if predicted.words and predicted.words != gold.words:
            check_words(gold.words, predicted.words, params)
        if not gold.words:
            return
        deleted = params.deleted
        kept = [tag not in deleted for tag in gold.tags]
        self.deleted_words += kept.count(False)
        gold_brackets = counted_brackets(gold.spans, kept, params)
        if predicted.words:
            brackets = counted_brackets(predicted.spans, kept, params)
            matched = match_brackets(gold_brackets, brackets, params)
            tags = list(compress(zip(gold.tags, predicted.tags, strict=True), kept))
            counts = count_sentence(gold_brackets, brackets, len(matched), tags, params)
        else:
            self.failed += 1
            brackets, matched = [], []
            counts = Counts(sentences=1, gold=len(gold_brackets), words=sum(kept))
        self.by_sentence.append(counts)
        uncounted = sum(map(params.deleted_for_length.__contains__, gold.tags))
        self.by_length[len(kept) - uncounted].add(counts)
        for labels, side in zip(self.labels, (gold_brackets, brackets, matched), strict=True):
            labels.update(map(itemgetter(0), side))

    @property
    def overall(self) -> Counts:
        return self.of_lengths(0, math.inf)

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
        gold, predicted, matched = self.labels
        groups = {label: {label} for label in gold + predicted}
        for first, second in self.params.equal_labels:
            if first in groups and second in groups:
                joined = groups[first] | groups[second]
                groups.update(dict.fromkeys(joined, joined))
        rows: defaultdict[str, Counts] = defaultdict(Counts)
        for label in groups:
            counts = Counts(gold=gold[label], predicted=predicted[label], matched=matched[label])
            rows["=".join(sorted(groups[label]))].add(counts)
        return dict(sorted(rows.items(), key=lambda row: (-row[1].gold, row[0])))


def score_trees(
    gold: Iterable[Tree], predicted: Iterable[Tree], params: Params = COLLINS
) -> Scores:
    """Score clean trees pair by pair."""
    scores = Scores(params)
    for pair in zip(gold, predicted, strict=True):
        scores.add(*map(Flat.of, pair))
    return scores


def check_words(gold: list[str], predicted: list[str], params: Params) -> None:
    """Raise `InputError` at the first word that differs by more than its treebank spelling."""
    pairs = zip_longest(gold, predicted, fillvalue="")
    for number, (first, second) in enumerate(pairs, 1):
        if not params.same_word(first, second) and plain_spelling(first) != plain_spelling(second):
            found = [repr(word[:40]) if word else "missing" for word in (first, second)]
            raise InputError(
                f"the words differ: word {number} is {found[0]} in the gold tree "
                f"and {found[1]} in the predicted tree"
            )
