"""Reading and writing treebank files."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from parser.errors import InputError
from parser.files import StrPath, display_name, find_files, read_lines, write_lines
from parser.trees.brackets import parse_trees
from parser.trees.cleaning import clean
from parser.trees.tree import Tree


class Entry(NamedTuple):
    """A tree and where it starts."""

    tree: Tree
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def read_entries(
    paths: Iterable[StrPath], *, raw: bool = False, removed: Counter[str] | None = None
) -> Iterator[Entry]:
    """Stream the trees of files, folders and globs, each with its place."""
    for file in [file for path in paths for file in find_files(path)]:
        name = display_name(file)
        skipped: Counter[str] = Counter()
        found = False
        for line, tree in parse_trees(read_lines(file), name, skipped):
            found = True
            try:
                yield Entry(tree if raw else clean(tree, removed), name, line)
            except InputError as error:
                raise InputError(f"{name}, line {line}: {error}") from None
        if skipped and not found:
            raise InputError(f"{name}: holds text but no bracketed tree")
        if removed is not None:
            removed.update(skipped)


def read_trees(
    *paths: StrPath,
    raw: bool = False,
    keep_empty: bool = False,
    removed: Counter[str] | None = None,
) -> Iterator[Tree]:
    """Stream the trees of files, folders and globs; `-` is standard input.

    Trees are cleaned unless `raw`. Those left with no words are dropped unless `keep_empty`.
    What was removed is counted, by kind, in `removed`.
    """
    for entry in read_entries(paths, raw=raw, removed=removed):
        if keep_empty or entry.tree.children:
            yield entry.tree
        elif removed is not None:
            removed["trees with no words"] += 1


def write_trees(trees: Iterable[Tree], path: StrPath) -> int:
    """Write one tree a line as UTF-8, compressed if `path` ends in `.gz`. Return their number."""
    return write_lines(map(str, trees), path)


def describe_removed(removed: Counter[str]) -> str:
    """The counts of `read_trees` as a phrase."""
    return ", ".join(f"{kind}: {count:,}" for kind, count in removed.most_common()) or "nothing"
