"""Lining up a file of predicted trees with the gold trees, and scoring them."""

from collections.abc import Sequence

from parser.errors import InputError
from parser.files import StrPath, display_name
from parser.metrics.params import Params
from parser.metrics.scoring import Scores
from parser.trees.brackets import BLANK_LINE
from parser.trees.treebank import Entry, read_entries


def score_file(gold: Sequence[Entry], path: StrPath, params: Params) -> Scores:
    """Score the trees in `path`, cleaned as the gold trees were."""
    scores = Scores(params)
    for expected, predicted in _pair(gold, list(read_entries([path], blank_lines=True)), path):
        try:
            scores.add(expected.tree, predicted.tree)
        except InputError as error:
            raise InputError(f"{predicted.place} (gold: {expected.place}): {error}") from None
    return scores


def _pair(gold: Sequence[Entry], lines: list[Entry], path: StrPath) -> list[tuple[Entry, Entry]]:
    trees = [entry for entry in lines if entry.tree is not BLANK_LINE]
    gold_with_words = [entry for entry in gold if entry.tree.children]
    # Other tools leave out the trees that have no words, and write a failed parse as a blank line.
    for predicted in (trees, lines):
        for expected in (gold, gold_with_words):
            if len(expected) == len(predicted):
                return list(zip(expected, predicted, strict=True))
    raise InputError(
        f"the numbers of trees differ: {len(gold)} gold, {len(trees)} in {display_name(path)}; "
        "write a failed parse as (()) or as a blank line"
    )
