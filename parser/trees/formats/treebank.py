"""Reading and writing treebank files."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypedDict, Unpack

from parser.errors import InputError
from parser.io.files import StrPath, display_name, find_files, read_lines, write_lines
from parser.trees.formats.brackets import BLANK_LINE, parse_trees
from parser.trees.formats.detection import conllu_files
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

logger = logging.getLogger(__name__)


class Reading(TypedDict, total=False):
    """How a treebank is read: the keyword arguments that every reader of trees takes."""

    encoding: str | None
    drop_lemmas: bool
    whole_labels: bool


class Entry(NamedTuple):
    """A tree and where it starts."""

    tree: Tree
    file: str
    line: int


def read_entries(
    paths: Iterable[StrPath],
    *,
    raw: bool = False,
    removed: Counter[str] | None = None,
    **reading: Unpack[Reading],
) -> Iterator[Entry]:
    """Stream the trees of files, folders and globs, each with its place."""
    for file in [file for path in paths for file in bracketed_files(path, removed)]:
        lines, name = read_lines(file, encoding=reading.get("encoding")), display_name(file)
        yield from entries_of(lines, name, raw=raw, removed=removed, **reading)


def entries_of(
    lines: Iterable[str],
    name: str,
    *,
    raw: bool = False,
    removed: Counter[str] | None = None,
    blank_lines: bool = False,
    encoding: str | None = None,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Iterator[Entry]:
    """The same for the lines of one file."""
    tally: Counter[str] = Counter() if removed is None else removed
    skipped: Counter[str] = Counter()
    found = False
    for line, tree in parse_trees(lines, name, skipped, blank_lines):
        found = found or tree is not BLANK_LINE
        try:
            cleaned = (
                tree
                if raw or tree is BLANK_LINE
                else clean(tree, tally, drop_lemmas=drop_lemmas, whole_labels=whole_labels)
            )
        except InputError as error:
            raise InputError(f"{name}, line {line}: {error}") from None
        yield Entry(cleaned, name, line)
    if skipped and not found:
        raise InputError(f"{name}: holds text but no bracketed tree")
    tally.update(skipped)


def data_files(path: StrPath, removed: Counter[str] | None = None) -> list[str]:
    """The files that `path` stands for. Those skipped, such as a README, are logged and counted."""
    skipped: list[str] = []
    files = find_files(path, skipped)
    _report_skipped(skipped, "files that are not data", removed)
    return files


def bracketed_files(path: StrPath, removed: Counter[str] | None = None) -> list[str]:
    """`data_files` without CoNLL-U, which treebanks often keep in the same folder."""
    files = data_files(path, removed)
    conllu = dict.fromkeys(conllu_files(files))
    if len(conllu) == len(files):
        raise InputError(f"{path}: CoNLL-U holds dependencies, not bracketed trees")
    _report_skipped(list(conllu), "CoNLL-U files", removed)
    return [file for file in files if file not in conllu]


def _report_skipped(files: list[str], kind: str, removed: Counter[str] | None) -> None:
    if files:
        more = f" and {len(files) - 5:,} more" if len(files) > 5 else ""
        logger.info("Skipped %s: %s%s.", kind, ", ".join(files[:5]), more)
        if removed is not None:
            removed[kind] += len(files)


def read_trees(
    *paths: StrPath,
    raw: bool = False,
    keep_empty: bool = False,
    removed: Counter[str] | None = None,
    encoding: str | None = None,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Iterator[Tree]:
    """Stream the trees of files, folders and globs; `-` is standard input.

    Trees are cleaned unless `raw`. Those left with no words are dropped unless `keep_empty`.
    What was removed is counted, by kind, in `removed`.
    """
    reading = Reading(encoding=encoding, drop_lemmas=drop_lemmas, whole_labels=whole_labels)
    for entry in read_entries(paths, raw=raw, removed=removed, **reading):
        if keep_empty or entry.tree.children:
            yield entry.tree
        elif removed is not None:
            removed["trees with no words"] += 1


def read_split(name: str, paths: Sequence[StrPath], **reading: Unpack[Reading]) -> list[Tree]:
    """Read clean trees, and log their number and what was removed. None at all is an error."""
    removed: Counter[str] = Counter()
    trees = list(read_trees(*paths, removed=removed, **reading))
    if not trees:
        raise InputError(f"{', '.join(map(display_name, paths))}: holds no tree with words")
    logger.info("%s: %s trees. Removed %s.", name, f"{len(trees):,}", describe_removed(removed))
    return trees


def write_trees(trees: Iterable[Tree], path: StrPath) -> int:
    """Write one tree a line as UTF-8, compressed if `path` ends in `.gz`. Return their number."""
    return write_lines(map(str, trees), path)


def describe_removed(removed: Counter[str]) -> str:
    """The counts of `read_trees` as a phrase."""
    return ", ".join(f"{kind}: {count:,}" for kind, count in removed.most_common()) or "nothing"
