"""Searching and counting over treebank files, one tree at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Literal, Unpack

from parser.errors import InputError
from parser.io.files import StrPath, display_name, read_lines
from parser.trees.formats.treebank import Entry, Reading, bracketed_files, read_entries
from parser.trees.patterns.index import TreeIndex
from parser.trees.patterns.pattern import Match, Pattern, counts_by_node

Unit = Literal["matches", "nodes", "trees"]
UNITS: tuple[Unit, ...] = ("matches", "nodes", "trees")
Counts = dict[Unit, int]

# A name with spaces ends at a tab.
_NAMED_PATTERN = re.compile(r"(?:([^\t<>$]+?)\s*\t|(\S+?)(?::|\s+[:=])?\s)\s*(\S.*)")


def search_files(
    pattern: Pattern,
    paths: Iterable[StrPath],
    *,
    unit: Unit = "matches",
    clean: bool = False,
    **reading: Unpack[Reading],
) -> Iterator[tuple[Entry, Iterator[Match]]]:
    """Stream the trees that have a match.

    Args:
        pattern: What to find.
        paths: Files, folders and globs; `-` is standard input.
        unit: Give all matches, or the first at each node, or the first in each tree.
        clean: Remove function tags and empty elements first.
        reading: `encoding` and the other options of `read_trees`.

    Returns:
        For each such tree, an entry with its `tree`, `file` and `line`, and its matches.
    """
    for entry in read_entries(paths, raw=not clean, **reading):
        matches = pattern.finditer(entry.tree, distinct=unit != "matches")
        if first := list(islice(matches, 1)):
            yield entry, chain(first, () if unit == "trees" else matches)


def count_files(
    patterns: Sequence[Pattern],
    paths: Iterable[StrPath],
    *,
    unit: Unit = "matches",
    clean: bool = False,
    **reading: Unpack[Reading],
) -> Iterator[tuple[str, list[Counts]]]:
    """Count several patterns in one pass. The other arguments are those of `search_files`.

    Returns:
        Each file's name, with each pattern's counts of `matches`, `nodes` and `trees`. Units finer
        than `unit` are left out, which saves time.
    """
    for file in [file for path in paths for file in bracketed_files(path)]:
        totals = [dict.fromkeys(UNITS, 0) for _ in patterns]
        for entry in read_entries([file], raw=not clean, **reading):
            index = TreeIndex(entry.tree)
            for pattern, total in zip(patterns, totals, strict=True):
                counts = filter(None, counts_by_node(pattern, index, exact=unit == "matches"))
                if found := list(islice(counts, 1 if unit == "trees" else None)):
                    total["matches"] += sum(found)
                    total["nodes"] += len(found)
                    total["trees"] += 1
        wanted = UNITS[UNITS.index(unit) :]
        yield display_name(file), [{key: total[key] for key in wanted} for total in totals]


def read_patterns(path: StrPath, *, heads: StrPath | None = None) -> dict[str, Pattern]:
    """Read a file that has a name and then a pattern on each line. `#` starts a comment line.

    Raises:
        InputError: For a bad line or a repeated name, with the file and the line.
    """
    patterns: dict[str, Pattern] = {}
    for number, line in enumerate(read_lines(path), 1):
        if not (line := line.strip()) or line.startswith("#"):
            continue
        place = f"{display_name(path)}, line {number}"
        if not (fields := _NAMED_PATTERN.fullmatch(line)):
            raise InputError(f"{place}: expected a name and then a pattern, not {line[:40]!r}")
        if (name := (fields[1] or fields[2]).removesuffix(":")) in patterns:
            raise InputError(f"{place}: an earlier pattern is also named {name[:40]!r}")
        try:
            patterns[name] = Pattern(fields[3], heads=heads)
        except InputError as error:
            raise InputError(f"{place}, after the name {name[:40]!r}: {error}") from None
    if not patterns:
        raise InputError(f"{display_name(path)}: holds no pattern")
    return patterns
