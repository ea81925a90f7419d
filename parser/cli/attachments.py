"""What `spanwise evaluate` does with dependencies."""

import argparse
from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.io.files import display_name
from parser.metrics.attachment import score_attachments
from parser.metrics.params import Params
from parser.trees.formats.conll import Entry, read_dependencies
from parser.trees.heads import HeadRules

if TYPE_CHECKING:
    from parser.models.base import Model


def evaluate_attachments(
    options: argparse.Namespace, model: "Model | None", params: Params
) -> dict[str, Any]:
    """Either side may be CoNLL-U, or phrases, which head rules convert."""
    heads = model.head_rules(options.heads) if model else HeadRules.load(options.heads)
    every = list(read_dependencies([options.gold], heads))
    gold = [entry for entry in every if entry.sentence.words]
    if not gold:
        raise InputError(f"{display_name(options.gold)}: holds no sentence")
    if model:
        from parser.inference.batches import reparse

        parses = reparse(model, (entry.sentence for entry in gold))
        predicted = [Entry(model.dependencies(tree, heads), "the model") for tree in parses]
    else:
        predicted = list(read_dependencies([options.predicted], heads))
        gold = every if len(every) == len(predicted) else gold
        if len(gold) != len(predicted):
            raise InputError(
                f"the numbers of sentences differ: {len(every)} gold, "
                f"{len(predicted)} in {display_name(options.predicted)}"
            )
    pairs = zip(gold, predicted, strict=True)
    return score_attachments(
        ((a.sentence, b.sentence, f"{b.place} (gold: {a.place})") for a, b in pairs), params
    )
