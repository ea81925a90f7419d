"""Lining up a file of predicted trees with the gold trees, and scoring them."""

from collections.abc import Sequence

from parser.errors import InputError
from parser.files import STDIN, StrPath, display_name, find_files, read_lines
from parser.metrics.params import Params
from parser.metrics.scoring import Scores
from parser.trees.tree import ROOT, Tree
from parser.trees.treebank import Entry, read_entries


def score_file(gold: Sequence[Entry], path: StrPath, params: Params) -> Scores:
    """Score the trees in `path`, cleaned as the gold trees were."""
    scores = Scores(params)
    for expected, predicted in _pair(gold, list(read_entries([path])), path):
        try:
            scores.add(expected.tree, predicted.tree)
        except InputError as error:
            raise InputError(f"{predicted.place} (gold: {expected.place}): {error}") from None
    return scores


def _pair(
    gold: Sequence[Entry], predicted: list[Entry], path: StrPath
) -> list[tuple[Entry, Entry]]:
    # Other tools leave out the trees that have no words, and write a failed parse as a blank line.
    with_words = [entry for entry in gold if entry.tree.children]
    for candidates in (gold, with_words):
        if len(candidates) == len(predicted):
            return list(zip(candidates, predicted, strict=True))
    others = [entry for entry in predicted if entry.tree.children]
    if len(others) == len(with_words):
        return list(zip(with_words, others, strict=True))
    by_line = _with_blank_lines(predicted, path)
    for candidates in (gold, with_words):
        if by_line and len(candidates) == len(by_line):
            return list(zip(candidates, by_line, strict=True))
    raise InputError(
        f"the numbers of trees differ: {len(gold)} gold, {len(predicted)} in {display_name(path)}; "
        "write a failed parse as (()) or as a blank line"
    )


def _with_blank_lines(entries: list[Entry], path: StrPath) -> list[Entry]:
    """The entries of a file with one tree a line, and an empty tree for each blank line."""
    files = find_files(path)
    if len(files) > 1 or files == [STDIN]:
        return []
    blank = [
        Entry(Tree(ROOT), files[0], number)
        for number, line in enumerate(read_lines(files[0]), 1)
        if not line.strip()
    ]
    return sorted(entries + blank, key=lambda entry: entry.line)
