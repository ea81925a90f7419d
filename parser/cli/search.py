"""`spanwise treebank search`."""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from parser.cli.options import add_action, add_heads_option, add_reading_options, reading
from parser.errors import InputError
from parser.inference.outputs import json_line
from parser.io.files import STDIN
from parser.metrics.summary import format_table
from parser.report.matches import concordance_line, matches_page, subtree_line
from parser.report.tables import csv_lines
from parser.trees.formats.treebank import Entry
from parser.trees.patterns import Match, Pattern
from parser.trees.patterns.corpus import Counts, count_files, read_patterns, search_files


def add_search_action(actions: Any) -> None:
    action = add_action(actions, _search)
    add = action.add_argument
    add("pattern", metavar="PATTERN", help="such as '@NP < NN'; left out with --patterns")
    add("paths", metavar="PATH", nargs="*", help="files, folders or globs; - is standard input")
    add(
        "--format",
        choices=("tree", "concordance", "json", "html"),
        default="tree",
        help="how to show each match (default: tree)",
    )
    add("--json", dest="format", action="store_const", const="json", help="as --format json")
    add(
        "--distinct",
        choices=("nodes", "trees"),
        help="take only the first match at each node, or in each tree",
    )
    add("--count", action="store_true", help="print the numbers of matches, nodes and trees")
    add("--by-file", action="store_true", help="count, for each file too")
    add("--patterns", metavar="FILE", help="a name and a pattern on each line; prints a CSV")
    add("--clean", action="store_true", help="remove function tags and empty elements first")
    add_heads_option(action)
    add_reading_options(action)


def _search(options: argparse.Namespace) -> None:
    """Find or count the matches of a Tregex pattern."""
    unit = options.distinct or "matches"
    how = {"unit": unit, "clean": options.clean, **reading(options)}
    counts = options.count or options.by_file
    if options.format not in (("tree", "json") if counts else ("tree",)) and (
        counts or options.patterns
    ):
        raise InputError(f"counts cannot be shown as {options.format}; leave out that option")
    if options.patterns:
        patterns = read_patterns(options.patterns, heads=options.heads)
        files = count_files(list(patterns.values()), [options.pattern, *options.paths], **how)
        rows = ([name, *(count[unit] for count in row)] for name, row in files)
        for line in csv_lines(chain([["file", *patterns]], rows)):
            print(line)
        return
    pattern, paths = Pattern(options.pattern, heads=options.heads), options.paths or [STDIN]
    if counts:
        _print_counts([(x, row[0]) for x, row in count_files([pattern], paths, **how)], options)
    elif options.format == "html":
        # A picture shows a node once, however many ways it matches.
        found = search_files(pattern, paths, **how | {"unit": options.distinct or "nodes"})
        sys.stdout.writelines(matches_page(pattern.text, found))
        print()
    else:
        _print_matches(search_files(pattern, paths, **how), options.format)


def _print_matches(found: Iterable[tuple[Entry, Iterator[Match]]], style: str) -> None:
    for entry, matches in found:
        for match in matches:
            if style == "json":
                print(json_line({"file": entry.file, "line": entry.line, **match.to_dict()}))
            else:
                text = subtree_line(match) if style == "tree" else concordance_line(match)
                print(f"{entry.file}:{entry.line}\t{text}")
        sys.stdout.flush()  # The trees may still be coming from a parser.


def _print_counts(files: list[tuple[str, Counts]], options: argparse.Namespace) -> None:
    total: Counter[str] = Counter()
    for _, counts in files:
        total.update(counts)
    if options.format == "json":
        by_file = {"files": [{"file": name, **counts} for name, counts in files]}
        print(json.dumps({**total, **(by_file if options.by_file else {})}, ensure_ascii=False))
        return
    rows = [*(files if options.by_file else ()), ("Total", total)]
    header = ["", *map(str.capitalize, total)]
    print(format_table([header, *([name, *map(str, x.values())] for name, x in rows)]))
