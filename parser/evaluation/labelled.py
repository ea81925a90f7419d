"""Scoring labelled phrases."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.evaluation.options import Options
from parser.evaluation.outcome import Outcome
from parser.evaluation.pairing import same_words
from parser.evaluation.sources import Source, with_words
from parser.evaluation.systems import System, check_ignored, choose_params
from parser.metrics.counts import bracket_ratios
from parser.metrics.error_kinds import (
    ERROR_KINDS,
    Judged,
    format_errors,
    sentence_errors,
    summarise_errors,
)
from parser.metrics.function_tags import FunctionTagScores, format_function_tags
from parser.metrics.params import Params
from parser.metrics.scoring import Pair, Scores
from parser.metrics.summary import format_report, summarise
from parser.runtime.garbage import no_garbage_collection
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.english_only import is_other, language_of_tags
from parser.trees.flat import Flat, FlatEntry
from parser.trees.function_tags import function_tags
from parser.trees.transforms.cleaning import category

if TYPE_CHECKING:
    from parser.models.base import Model

logger = logging.getLogger(__name__)


def evaluate_labelled(
    gold: Sequence[FlatEntry], name: str, systems: Sequence[System], options: Options
) -> list[Outcome]:
    """The outcome of each system. Only the first gets function tags and errors."""
    trees = with_words(gold)
    if options.get("function_tags") and not any(
        function_tags(label) for tree in trees for label, _, _ in tree.spans
    ):
        raise InputError(f"{name}: no phrase has a function tag, as NP-SBJ does")
    params, first = choose_params(trees, systems[0], options), systems[0].origin
    language = "" if isinstance(first, Source) else first.language
    tags = {tag for tree in trees for tag in tree.tags}
    if options.get("errors"):
        ERROR_KINDS.check_model(language)
        ERROR_KINDS.check_tags(tags)
    sorts = not is_other(language) and not language_of_tags(tags)
    plain = options | Options(function_tags=False, errors=False, report=None)
    outcomes: list[Outcome] = []
    labels: set[str] = set()
    for system in systems:
        wanted = plain if outcomes else options
        pairs, figures = _pairs(gold, system.origin, params, wanted)
        with no_garbage_collection():
            outcomes.append(_outcome(gold, pairs, figures, params, wanted, sorts))
        if options.get("ignore"):
            labels |= _labels(pairs, system.origin)
    check_ignored(options, labels)
    return outcomes


def _pairs(
    gold: Sequence[FlatEntry], system: "Model | Source", params: Params, options: Options
) -> tuple[list[Pair], dict[str, Any]]:
    """Each gold tree that has words beside its prediction, and any figures of the alignment."""
    search = Search(function_tags=options.get("function_tags", False))
    if not isinstance(system, Source):
        _check_model(system, search, with_words(gold))
    with no_garbage_collection():
        if options.get("align") or options.get("text"):
            from parser.evaluation.aligned import aligned_pairs

            return aligned_pairs(gold, system, params, options)
        if isinstance(system, Source):
            return same_words(gold, system, params), {}

    from tqdm import tqdm

    from parser.inference.batches import reparse

    trees = with_words(gold)
    parses = tqdm(reparse(system, trees, search), total=len(trees), leave=False, disable=None)
    return list(map(Pair, trees, map(Flat.of, parses))), {}


def _check_model(model: "Model", search: Search, gold: Sequence[Flat]) -> None:
    from parser.inference.wrong_language import LanguageWatch
    from parser.models.induced.base import InducedModel

    if isinstance(model, InducedModel):
        logger.warning("Induced labels match no gold label: you may want --unsupervised.")
    model.check(PartialTree([], {}), search, "")
    LanguageWatch(model.language).look_at(tree.words for tree in gold)


def _outcome(
    gold: Sequence[FlatEntry],
    whole: Sequence[Pair],
    alignment: dict[str, Any],
    params: Params,
    options: Options,
    sorts: bool,
) -> Outcome:
    """`sorts` says whether errors can be sorted into kinds."""
    whole_labels = options.get("whole_labels", False)
    pairs = whole if whole_labels else list(map(_with_categories, whole))
    scores, judged = Scores(params), []
    for pair in pairs:
        scores.add(pair)
    figures = summarise(scores, whole_labels, alignment)
    parts = [format_report(figures)]
    if options.get("function_tags"):
        tags = FunctionTagScores(params)
        for pair in whole:
            tags.add(pair.gold, pair.predicted)
        figures["function_tags"] = tags.summary()
        parts.append(format_function_tags(figures["function_tags"]))
    if options.get("errors") or options.get("report"):
        places = (entry.place for entry in gold if entry.tree and entry.tree.words)
        judged = [
            Judged(pair, sentence_errors(pair, params, sorts), place)
            for pair, place in zip(pairs, places, strict=True)
        ]
    if judged and sorts:
        figures["errors"] = summarise_errors(each.errors for each in judged)
        parts += [format_errors(figures["errors"])] * bool(options.get("errors"))
    sentences = [tree.words for tree in with_words(gold)]
    ratios = bracket_ratios(scores.by_sentence)
    return Outcome(figures, "\n\n".join(parts), ratios, sentences, params, judged)


def _with_categories(pair: Pair) -> Pair:
    """Labels are whole where function tags are scored, and a model may have learned them so."""
    spans = pair.gold.spans + pair.predicted.spans
    if not pair.strays and all(category(label) == label for label in {x[0] for x in spans}):
        return pair
    gold, predicted = (
        tree._replace(spans=[(category(label), start, end) for label, start, end in tree.spans])
        for tree in pair[:2]
    )
    return Pair(gold, predicted, list(map(category, pair.strays)), pair.continued)


def _labels(pairs: Sequence[Pair], system: "Model | Source") -> set[str]:
    """The gold tags, and the labels that the trees have, or that the model could have given."""
    found = set() if isinstance(system, Source) else system.phrase_labels() or set()
    for gold, predicted, strays, _ in pairs:
        found.update(gold.tags, strays, (span[0] for span in gold.spans + predicted.spans))
    return found | set(map(category, found))
