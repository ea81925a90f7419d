"""Scoring dependencies. Either side may be phrases, which head rules convert."""

from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.evaluation.pairing import matching_words
from parser.evaluation.sources import Source
from parser.io.files import StrPath
from parser.metrics.attachment import score_attachments
from parser.metrics.params import Params
from parser.trees.formats.conll import Entry
from parser.trees.heads import HeadRules

if TYPE_CHECKING:
    from parser.models.base import Model


def evaluate_attachments(
    gold: Source, system: "Model | Source", params: Params, head_file: StrPath | None
) -> dict[str, Any]:
    """UAS and LAS of a model or of predictions, as `evaluate --dependencies --json` prints them."""
    heads = (
        HeadRules.load(head_file) if isinstance(system, Source) else system.head_rules(head_file)
    )
    every = gold.dependencies(heads)
    expected = [entry for entry in every if entry.sentence.words]
    if not expected:
        raise InputError(f"{gold.name}: holds no sentence")
    if isinstance(system, Source):
        predicted = system.dependencies(heads)
        expected = every if len(every) == len(predicted) else expected
        if len(expected) != len(predicted):
            raise InputError(
                f"the numbers of sentences differ: {len(every)} gold, "
                f"{len(predicted)} in {system.name}"
            )
    else:
        from parser.inference.batches import reparse

        parses = reparse(system, (entry.sentence for entry in expected))
        predicted = [Entry(system.dependencies(tree, heads), "the model") for tree in parses]
    triples = (
        (a, b._replace(words=matching_words(a.words, b.words)), f"{place} (gold: {gold_place})")
        for (a, gold_place), (b, place) in zip(expected, predicted, strict=True)
    )
    return score_attachments(triples, params)
