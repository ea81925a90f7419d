"""Scoring phrases: labelled, or unlabelled by the protocol of grammar induction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.evaluation.pairing import score_pairs
from parser.evaluation.sources import Source, with_words
from parser.metrics.params import Params
from parser.metrics.scoring import Scores
from parser.metrics.unsupervised import UnsupervisedScores, is_scored
from parser.metrics.unsupervised_summary import summarise_unsupervised
from parser.runtime.garbage import no_garbage_collection
from parser.trees.flat import Flat, FlatEntry
from parser.trees.punctuation import kept_by_tags, words_by_tags
from parser.trees.transforms.cleaning import category

if TYPE_CHECKING:
    from parser.models.base import Model


def score_labelled(
    gold: Sequence[FlatEntry], system: "Model | Source", params: Params, whole_labels: bool
) -> tuple[Scores, list[tuple[Flat, Flat]]]:
    """The scores of a model or of predictions, and each gold tree beside its prediction."""
    scores, pairs = Scores(params), []

    def add(tree: Flat, parse: Flat) -> None:
        scores.add(tree, parse)
        if tree.words:
            pairs.append((tree, parse))

    if isinstance(system, Source):
        with no_garbage_collection():
            score_pairs(gold, system.phrases(), system, add)
        return scores, pairs

    from tqdm import tqdm

    from parser.inference.batches import reparse

    trees = with_words(gold)
    parses = tqdm(reparse(system, trees), total=len(trees), leave=False, disable=None)
    for tree, parse in zip(trees, map(Flat.of, parses), strict=True):
        if not whole_labels:  # The model may have been trained with them.
            parse.spans[:] = [(category(label), start, end) for label, start, end in parse.spans]
        add(tree, parse)
    return scores, pairs


def evaluate_unlabelled(
    gold: Sequence[FlatEntry], name: str, system: "Model | Source"
) -> dict[str, Any]:
    """The figures of `evaluate --unsupervised --json`. `name` is that of the gold trees."""
    trees = with_words(gold)
    if not any(map(is_scored, trees)):
        raise InputError(f"{name}: no tree has two words besides punctuation")
    if isinstance(system, Source):
        with no_garbage_collection():
            return summarise_unsupervised(_score_unlabelled(gold, system), trees)

    from parser.inference.unsupervised import perplexity_of, reparse_unsupervised

    scores = UnsupervisedScores()
    for tree, parse in zip(trees, reparse_unsupervised(system, trees), strict=True):
        scores.add(tree, Flat.of(parse))
    return summarise_unsupervised(scores, trees, perplexity_of(system, map(words_by_tags, trees)))


def _score_unlabelled(gold: Sequence[FlatEntry], source: Source) -> UnsupervisedScores:
    """Only the gold words tell whether `(the owl)` is two words, or a tag and a word."""
    failures: list[tuple[int, InputError]] = []
    for entries in source.interpretations():
        scores = UnsupervisedScores()
        try:
            # The protocol leaves out sentences of one word, and so may a file of trees.
            subsets = is_scored, lambda tree: bool(kept_by_tags(tree))
            score_pairs(gold, list(entries), source, scores.add, *subsets)
            return scores
        except InputError as error:
            failures.append((scores.overall.counts.sentences, error))
    raise max(failures, key=lambda failure: failure[0])[1]  # Of the reading that got furthest.
