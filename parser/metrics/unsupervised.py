"""Unlabelled F1 by the protocol of grammar induction, beside its baselines."""

import random
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from parser.errors import InputError
from parser.metrics.counts import Counts, percent
from parser.trees import Span, Tree
from parser.trees.flat import Flat
from parser.trees.formats.escaping import comparable
from parser.trees.punctuation import USUAL, Keep, normal_form

Brackets = frozenset[tuple[int, int]]
# What other tools write in place of a word that their vocabulary lacks.
_UNKNOWN_WORDS = frozenset({"<unk>", "unk", "[unk]"})


def inner_spans(tree: Flat, kept: Sequence[int]) -> set[Span]:
    """The phrases over the `kept` positions, but for single words and the whole sentence."""
    spans = (
        Span(label, bisect_left(kept, start), bisect_left(kept, end))
        for label, start, end in tree.spans
    )
    return {span for span in spans if 1 < span.end - span.start < len(kept)}


def unlabelled(spans: Iterable[Span]) -> Brackets:
    """The set of the spans' starts and ends."""
    return frozenset((start, end) for _, start, end in spans)


def predicted_brackets(gold: Flat, predicted: Flat, keep: Keep = USUAL) -> Brackets | None:
    """`predicted` may have the gold tree's punctuation or lack it. With no words, it failed."""
    words, gold_words, kept = predicted.words, gold.words, keep.by_tags(gold)
    if not words:
        return None
    if len(words) not in (len(gold_words), len(kept)):
        raise InputError(
            f"the words differ: the predicted tree has {len(words)}, and the gold tree has "
            f"{len(gold_words)}" + f", or {len(kept)} without punctuation" * (not keep.punctuation)
        )
    positions = kept if len(words) == len(gold_words) else range(len(words))
    for number, (here, there) in enumerate(zip(positions, kept, strict=True), 1):
        word, expected = words[here], comparable(normal_form(gold_words[there]))
        forms = comparable(word), comparable(normal_form(word))
        if expected not in forms and word.lower() not in _UNKNOWN_WORDS:
            raise InputError(
                f"the words differ: {'without punctuation, ' * (not keep.punctuation)}"
                f"word {number} is {gold_words[there][:40]!r} in the gold tree "
                f"and {word[:40]!r} in the predicted tree"
            )
    return unlabelled(inner_spans(predicted, positions))


def sentence_f1(gold: Brackets, predicted: Brackets) -> float:
    """One sentence's F1. It is 100 if neither side has a bracket."""
    total = len(gold) + len(predicted)
    return percent(2 * len(gold & predicted), total) if total else 100.0


@dataclass
class Tally:
    """Bracket counts, and the sum of the sentences' F1 scores."""

    counts: Counts = field(default_factory=Counts)
    f1_sum: float = 0.0

    @property
    def sentence_f1(self) -> float:
        return self.f1_sum / self.counts.sentences if self.counts.sentences else 0.0

    def add(self, other: "Tally") -> None:
        self.counts.add(other.counts)
        self.f1_sum += other.f1_sum


@dataclass
class UnsupervisedScores:
    """One system's counts: in all, by the number of kept words, and by gold label."""

    keep: Keep = USUAL
    overall: Tally = field(default_factory=Tally)
    by_length: defaultdict[int, Tally] = field(default_factory=lambda: defaultdict(Tally))
    gold_labels: Counter[str] = field(default_factory=Counter)
    found_labels: Counter[str] = field(default_factory=Counter)
    by_sentence: list[Tally] = field(default_factory=list)
    predicted: list[Brackets | None] = field(default_factory=list)
    failed: int = 0

    def add(self, gold: Flat, predicted: Flat) -> None:
        if len(kept := self.keep.by_tags(gold)) > 1:
            found = predicted_brackets(gold, predicted, self.keep)
            self.add_spans(inner_spans(gold, kept), len(kept), found)

    def add_spans(self, gold: set[Span], length: int, predicted: Brackets | None) -> None:
        expected, found = unlabelled(gold), predicted or frozenset()
        counts = Counts(1, len(expected & found), len(expected), len(found))
        tally = Tally(counts, 0.0 if predicted is None else sentence_f1(expected, found))
        self.failed += predicted is None
        self.by_sentence.append(tally)
        self.predicted.append(predicted)
        self.overall.add(tally)
        self.by_length[length].add(tally)
        self.gold_labels.update(label for label, _, _ in gold)
        self.found_labels.update(label for label, start, end in gold if (start, end) in found)


def is_scored(gold: Flat, keep: Keep) -> bool:
    """Whether the sentence has at least two kept words."""
    return len(keep.by_tags(gold)) > 1


def score_unsupervised(
    gold: Iterable[Tree], predicted: Iterable[Tree], keep: Keep = USUAL
) -> UnsupervisedScores:
    """Score clean trees pair by pair, without their labels."""
    scores = UnsupervisedScores(keep)
    for pair in zip(gold, predicted, strict=True):
        scores.add(*map(Flat.of, pair))
    return scores


def _binary_tree(length: int, split: Callable[[int, int], int]) -> Brackets:
    spans, pending = set(), [(0, length)]
    while pending:
        start, end = pending.pop()
        if end - start > 1:
            spans.add((start, end))
            middle = split(start, end)
            pending += [(start, middle), (middle, end)]
    return frozenset(spans - {(0, length)})


def _oracle(gold: Brackets, length: int) -> Brackets:
    """A binary tree that has every gold span."""
    ends = defaultdict(list)
    for start, end in gold:
        ends[start].append(end)
    return _binary_tree(
        length, lambda start, end: max((e for e in ends[start] if e < end), default=start + 1)
    )


def score_baselines(gold: Sequence[Flat], keep: Keep = USUAL) -> dict[str, UnsupervisedScores]:
    """The scores of left-branching, right-branching, random and oracle trees."""
    rng = random.Random(0)
    rows: defaultdict[str, UnsupervisedScores] = defaultdict(UnsupervisedScores)
    for tree in gold:
        if (length := len(kept := keep.by_tags(tree))) > 1:
            spans = inner_spans(tree, kept)
            trees = {
                "left": _binary_tree(length, lambda _, end: end - 1),
                "right": _binary_tree(length, lambda start, _: start + 1),
                "random": _binary_tree(length, lambda start, end: rng.randrange(start + 1, end)),
                "oracle": _oracle(unlabelled(spans), length),
            }
            for name, brackets in trees.items():
                rows[name].add_spans(spans, length, brackets)
    return dict(rows)


def agreement(first: Sequence[Brackets], second: Sequence[Brackets]) -> float:
    """The sentence F1 of one system against another."""
    return sum(sentence_f1(*pair) for pair in zip(first, second, strict=True)) / len(first)
