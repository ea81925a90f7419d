"""Trees and treebank files. Nothing here imports torch."""

from typing import TYPE_CHECKING, Any

from parser.trees.formats import brackets, drawing, nltk_trees
from parser.trees.formats.treebank import read_trees, write_trees
from parser.trees.tree import Formats, Span, Tree

if TYPE_CHECKING:
    from parser.trees.patterns import Match, Pattern

__all__ = ["Match", "Pattern", "Span", "Tree", "read_trees", "write_trees"]

Tree._formats = Formats(
    from_string=brackets.parse_one_tree,
    to_string=brackets.format_tree,
    from_nltk=nltk_trees.from_nltk,
    to_nltk=nltk_trees.to_nltk,
    to_ascii=drawing.draw_ascii,
    to_svg=drawing.draw_svg,
    to_latex=drawing.draw_latex,
)


def __getattr__(name: str) -> Any:
    # Most commands match no patterns, and need not wait for their import.
    if name in ("Match", "Pattern"):
        from parser.trees import patterns

        return getattr(patterns, name)
    raise AttributeError(f"module 'parser.trees' has no attribute {name!r}")
