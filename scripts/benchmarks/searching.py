"""Searching a treebank, beside only reading it."""

import statistics
import tracemalloc
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice

from benchmarks.measuring import seconds
from parser.report.tables import markdown_table
from parser.trees import Pattern, read_trees

PATTERNS = (
    "@NP < NN",
    "@VP < (/^VB/ < /^(is|are|was|were|be|been)$/) < (@VP < VBN)",
    "@S < (@NP=subject $++ (@VP <+(@VP) @NP=object))",
    "@NP <# NNS !<< DT",
)
_ROUNDS = 3


def _peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def searching(treebank: str) -> str:
    def read() -> int:
        return sum(1 for _ in read_trees(treebank, raw=True))

    def search(text: str) -> int:
        return sum(1 for _ in Pattern(text).search_files(treebank))

    def search_first(count: int) -> None:
        deque(islice(Pattern("__").search_files(treebank, unit="trees"), count), maxlen=0)

    calls: list[Callable[[], int]] = [read, *(partial(search, text) for text in PATTERNS)]
    rounds = [[seconds(call) for call in calls] for _ in range(_ROUNDS)]
    reading, *searches = map(statistics.median, zip(*rounds, strict=True))
    rows = [["Pattern", "Matches", "Seconds", "Times the reading"]]
    for text, taken in zip(PATTERNS, searches, strict=True):
        rows.append([text, f"{search(text):,}", f"{taken:.2f}", f"{taken / reading:.2f}"])
    trees = read()
    some, whole = (_peak_megabytes(partial(search_first, n)) for n in (trees // 10, trees))
    return (
        f"## Searching\n\nReading {trees:,} trees as annotated takes {reading:.2f} seconds. "
        "These times are for reading them and\nlisting every match. Python allocates at most "
        f"{some:.1f} MB for the first tenth of the trees, and {whole:.1f} MB for all."
        f"\n\n{markdown_table(rows)}"
    )
