"""Lining up a file of predicted trees with the gold trees, and scoring them."""

from collections.abc import Callable, Sequence

from parser.errors import InputError
from parser.files import StrPath, display_name
from parser.trees import Tree
from parser.trees.brackets import BLANK_LINE
from parser.trees.treebank import Entry, read_entries

Filter = Callable[[Tree], bool]


def score_file(
    gold: Sequence[Entry], path: StrPath, add: Callable[[Tree, Tree], None], *subsets: Filter
) -> None:
    """Call `add` with each gold tree and its tree in `path`, cleaned as the gold trees were.

    The file may also have trees for just those gold trees that one of `subsets` accepts.
    """
    lines = list(read_entries([path], blank_lines=True))
    for expected, predicted in _pair(gold, lines, path, subsets):
        try:
            add(expected.tree, predicted.tree)
        except InputError as error:
            raise InputError(f"{predicted.place} (gold: {expected.place}): {error}") from None


def _pair(
    gold: Sequence[Entry], lines: list[Entry], path: StrPath, subsets: Sequence[Filter]
) -> list[tuple[Entry, Entry]]:
    trees = [entry for entry in lines if entry.tree is not BLANK_LINE]
    gold_with_words = [entry for entry in gold if entry.tree.children]
    choices = [[entry for entry in gold if accepts(entry.tree)] for accepts in subsets]
    # Other tools leave out the trees that have no words, and write a failed parse as a blank line.
    for predicted in (trees, lines):
        for expected in (gold, gold_with_words, *choices):
            if len(expected) == len(predicted):
                return list(zip(expected, predicted, strict=True))
    raise InputError(
        f"the numbers of trees differ: {len(gold)} gold, {len(trees)} in {display_name(path)}; "
        "write a failed parse as (()) or as a blank line"
    )
