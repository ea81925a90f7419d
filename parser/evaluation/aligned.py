"""`--align`: predictions whose tokens, sentences and words need not be the gold ones."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.evaluation.options import Options
from parser.evaluation.predictions import Kind, Line, read_predictions
from parser.evaluation.raw_text import parse_text, read_text, rebuilt_text
from parser.evaluation.sources import Source, with_words
from parser.evaluation.typography import treebank_spellings
from parser.metrics.alignment.trees import align_trees, summarise_alignment
from parser.metrics.params import Params
from parser.metrics.scoring import Pair
from parser.search.request import Search
from parser.trees.english_only import is_other
from parser.trees.flat import Flat, FlatEntry
from parser.trees.transforms.cleaning import category

if TYPE_CHECKING:
    from parser.models.base import Model

logger = logging.getLogger(__name__)

_SHOWN = 3
_CONVENTIONS = [
    "Aligned: a bracket is its label and its first and last character in the gold text.",
    "A changed word stands for its gold word. A phrase of only added words is wrong.",
    "A tag is wrong unless the gold word is one predicted token.",
]


def aligned_pairs(
    gold: Sequence[FlatEntry], system: "Model | Source", params: Params, options: Options
) -> tuple[list[Pair], dict[str, Any]]:
    """Each gold tree that has words beside what was predicted over it, and the figures to add."""
    trees, conventions = with_words(gold), [*_CONVENTIONS]
    if isinstance(system, Source):
        phrases = _phrase_labels(trees) if options.get("repair") else None
        lines = read_predictions(system, len(trees), phrases)
        if not lines:
            raise InputError(f"{system.name}: holds no predictions")
        if len(lines) == len(gold):  # A gold tree with no words may have a partner with none.
            lines = [x for x, y in zip(lines, gold, strict=True) if x.tree.words or with_words([y])]
    else:
        lines = _parse(trees, system, options)
        origin = "its raw text" if options.get("text") else "text rebuilt from the gold words"
        conventions.append(f"The model found the sentences and tokens itself, in {origin}.")
    slots = _slots(lines, len(trees))
    predicted = [lines[at].tree for at in slots]
    found = align_trees(trees, predicted, params)
    # A blank line is a failed parse only where a sentence is missing.
    standing = {slots[at] for at in found.failures}
    failed = [
        x for at, x in enumerate(lines) if x.kind in (Kind.FAILED, Kind.TEXT) or at in standing
    ]
    if failed:
        shown = "".join(f"\n  {line.problem}" for line in failed[:_SHOWN])
        logger.info("Failed parses: %s. The first:%s", f"{len(failed):,}", shown)
    figures = summarise_alignment(found.counts, trees, predicted)
    figures["repaired"] = sum(line.is_repaired for line in lines)
    if 2 * (figures["changed"] + figures["added"]) > figures["tokens"]["predicted"]:
        logger.warning(
            "Most of the predicted words are not the gold ones. Are the predictions of another "
            "text, or in another order?"
        )
    return found.pairs, {"failed": len(failed), "alignment": figures, "conventions": conventions}


def _phrase_labels(gold: Sequence[Flat]) -> frozenset[str]:
    """The labels that are never tags."""
    labels = {span[0] for tree in gold for span in tree.spans}
    return frozenset(map(category, labels)) - {tag for tree in gold for tag in tree.tags}


def _parse(gold: Sequence[Flat], model: "Model", options: Options) -> list[Line]:
    file = options.get("text")
    text = read_text(file, options.get("encoding")) if file else rebuilt_text(gold, model.language)
    if not text.strip():
        raise InputError(f"{file}: holds no text")
    parses = parse_text(model, text, Search(function_tags=options.get("function_tags", False)))
    if not file and is_other(model.language):  # The model did not change what was typeset.
        usual = treebank_spellings((tree.words for tree in gold), model.language)
        parses = (x._replace(words=[usual.get(word, word) for word in x.words]) for x in parses)
    return [Line.of(FlatEntry(x, "the text", at, "sentence")) for at, x in enumerate(parses, 1)]


def _slots(lines: Sequence[Line], sentences: int) -> list[int]:
    """The lines that seem to stand for sentences, to judge by their number."""
    choices = ([at for at, line in enumerate(lines) if line.kind <= kind] for kind in Kind)
    return min(choices, key=lambda chosen: abs(len(chosen) - sentences))
