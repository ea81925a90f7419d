"""Scoring unlabelled phrases, by the protocol of grammar induction."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from parser.errors import InputError
from parser.evaluation.options import Options
from parser.evaluation.outcome import Outcome
from parser.evaluation.pairing import score_pairs
from parser.evaluation.sources import Source, with_words
from parser.evaluation.systems import System
from parser.metrics.counts import bracket_ratios
from parser.metrics.error_kinds import Judged
from parser.metrics.params import Params
from parser.metrics.scoring import Pair
from parser.metrics.unsupervised import (
    Brackets,
    UnsupervisedScores,
    inner_spans,
    is_scored,
    unlabelled,
)
from parser.metrics.unsupervised_summary import format_unsupervised, summarise_unsupervised
from parser.runtime.garbage import no_garbage_collection
from parser.trees.encodings.spans import parents_first
from parser.trees.flat import Flat, FlatEntry
from parser.trees.punctuation import USUAL, Keep

if TYPE_CHECKING:
    from parser.models.base import Model


def evaluate_unlabelled(
    gold: Sequence[FlatEntry], name: str, systems: Sequence[System], options: Options
) -> list[Outcome]:
    """The outcome of each system. `name` is that of the gold trees."""
    trees, keep = with_words(gold), _keep(systems, options)
    scored = [(x.tree, x.place) for x in gold if x.tree and is_scored(x.tree, keep)]
    if not scored:
        cause = "" if keep.punctuation else " besides punctuation; see --keep-punctuation"
        raise InputError(f"{name}: no tree has two words{cause}")
    outcomes: list[Outcome] = []
    for _, origin, *_ in systems:
        with no_garbage_collection():
            scores, perplexity = (
                (_score_file(gold, origin, keep), None)
                if isinstance(origin, Source)
                else _score_model(trees, origin, keep)
            )
        figures = summarise_unsupervised(scores, trees, perplexity)
        ratios = {"sentence_f1": [(x.f1_sum / 100, 1.0) for x in scores.by_sentence]}
        ratios |= bracket_ratios([x.counts for x in scores.by_sentence])
        ratios["corpus_f1"] = ratios["f1"]
        drawn = zip(scored, scores.predicted, strict=True) if options.get("report") else ()
        judged = [_judge(tree, found, place, keep) for (tree, place), found in drawn]
        text, sentences = format_unsupervised(figures), [tree.words for tree in trees]
        outcomes.append(Outcome(figures, text, ratios, sentences, Params(labelled=0), judged))
    return outcomes


def _keep(systems: Sequence[System], options: Options) -> Keep:
    """Punctuation is scored as the option says, or else as the induced grammars were trained."""
    if (given := options.get("keep_punctuation")) is not None:
        return Keep(punctuation=given)
    own = {keep.punctuation for x in systems if (keep := getattr(x.origin, "keep", None))}
    if len(own) > 1:
        raise InputError(
            "only one of the grammars keeps punctuation; say how to score both, with "
            "--keep-punctuation or --no-keep-punctuation"
        )
    return Keep(punctuation=any(own))


def _score_model(
    trees: Sequence[Flat], model: "Model", keep: Keep
) -> tuple[UnsupervisedScores, float | None]:
    from parser.induction.unsupervised import perplexity_of, reparse_unsupervised

    scores = UnsupervisedScores(keep)
    for tree, parse in zip(trees, reparse_unsupervised(model, trees), strict=True):
        scores.add(tree, Flat.of(parse))
    return scores, perplexity_of(model, map(getattr(model, "keep", USUAL).words, trees))


def _score_file(gold: Sequence[FlatEntry], source: Source, keep: Keep) -> UnsupervisedScores:
    """Only the gold words tell whether `(the owl)` is two words, or a tag and a word."""
    failures: list[tuple[int, InputError]] = []
    for entries in source.interpretations():
        scores = UnsupervisedScores(keep)
        try:
            # The protocol leaves out sentences of one word, and so may a file of trees.
            subsets = partial(is_scored, keep=keep), lambda tree: bool(keep.by_tags(tree))
            score_pairs(gold, list(entries), source, scores.add, *subsets)
            return scores
        except InputError as error:
            failures.append((scores.overall.counts.sentences, error))
    raise max(failures, key=lambda failure: failure[0])[1]  # Of the reading that got furthest.


def _judge(gold: Flat, predicted: Brackets | None, place: str, keep: Keep) -> Judged:
    """The two trees as the protocol sees them: the kept words, and one phrase to a span."""
    kept = keep.by_tags(gold)
    spans = sorted(inner_spans(gold, kept))
    expected, found = unlabelled(spans), predicted or frozenset()

    def tree(brackets: Iterable[tuple[int, int]], labels: dict[tuple[int, int], str]) -> Flat:
        ordered = sorted([(0, len(kept)), *brackets], key=parents_first)
        phrases = [(labels.get(span, "X"), *span) for span in ordered]
        return Flat([gold.words[at] for at in kept], [gold.tags[at] for at in kept], phrases)

    pair = Pair(tree(expected, {(x.start, x.end): x.label for x in spans}), tree(found, {}))
    errors = [("Missed", 1)] * len(expected - found) + [("Wrong", 1)] * len(found - expected)
    return Judged(pair, errors, place)
