"""The matches of a pattern as lines of text, or as an HTML page."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

from parser.trees.formats.drawing import draw_svg
from parser.trees.formats.escaping import escape, escape_spaces
from parser.trees.formats.treebank import Entry
from parser.trees.patterns import Match

# The characters of context on each side of a match in a concordance.
_CONTEXT = 40
_COLOUR = "#b45309"


def subtree_line(match: Match) -> str:
    return escape(match.node) if isinstance(match.node, str) else str(match.node)


def concordance_line(match: Match) -> str:
    """The match in double brackets, which open in the same column on every line."""
    before, after = match.context()
    left, right = " ".join(_fitting(before[::-1])[::-1]), " ".join(_fitting(after))
    return f"{left:>{_CONTEXT}} [[{' '.join(map(escape_spaces, match.words))}]] {right}".rstrip()


def _fitting(words: list[str]) -> list[str]:
    """As many of the first words as fit in the context."""
    shown = list(map(escape_spaces, words[:_CONTEXT]))
    return shown[: bisect(list(accumulate(len(word) + 1 for word in shown)), _CONTEXT + 1)]


def matches_page(pattern: str, found: Iterable[tuple[Entry, Iterable[Match]]]) -> Iterator[str]:
    """The pieces of a page with no script and nothing to fetch, which draws each tree once."""
    import jinja2  # The other formats need not wait for it.

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = Path(__file__).with_name("matches.html").read_text("utf-8")
    trees = (_describe(entry, list(matches)) for entry, matches in found)
    return environment.from_string(template).generate(pattern=pattern, trees=trees, colour=_COLOUR)


def _describe(entry: Entry, matches: list[Match]) -> dict[str, Any]:
    drawing = draw_svg(entry.tree, colour=_COLOUR, nodes=[match.position for match in matches])
    return {"entry": entry, "matches": matches, "drawing": drawing}
