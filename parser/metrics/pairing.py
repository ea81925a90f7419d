"""Lining up a file of predicted trees with the gold trees, and scoring them."""

from collections.abc import Callable, Sequence

from parser.errors import InputError
from parser.io.files import StrPath, display_name
from parser.trees.flat import Flat, FlatEntry, read_flat

Filter = Callable[[Flat], bool]
_NO_TREE = Flat([], [], [])


def score_file(
    gold: Sequence[FlatEntry], path: StrPath, add: Callable[[Flat, Flat], None], *subsets: Filter
) -> None:
    """Call `add` with each gold tree and its tree in `path`, cleaned as the gold trees were.

    The file may also have trees for just those gold trees that one of `subsets` accepts.
    """
    for expected, predicted in _pair(gold, list(read_flat(path)), path, subsets):
        try:
            add(expected.tree or _NO_TREE, predicted.tree or _NO_TREE)
        except InputError as error:
            raise InputError(f"{predicted.place} (gold: {expected.place}): {error}") from None


def _pair(
    gold: Sequence[FlatEntry], lines: list[FlatEntry], path: StrPath, subsets: Sequence[Filter]
) -> list[tuple[FlatEntry, FlatEntry]]:
    trees = [entry for entry in lines if entry.tree]
    # Other tools leave out the trees that have no words, and write a failed parse as a blank line.
    filters: list[Filter] = [lambda tree: bool(tree.words), *subsets]
    choices = [[entry for entry in gold if entry.tree and own(entry.tree)] for own in filters]
    for predicted in (trees, lines):
        for expected in (gold, *choices):
            if len(expected) == len(predicted):
                return list(zip(expected, predicted, strict=True))
    raise InputError(
        f"the numbers of trees differ: {len(gold)} gold, {len(trees)} in {display_name(path)}; "
        "write a failed parse as (()) or as a blank line"
    )
