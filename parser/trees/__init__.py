"""Trees and treebank files. Nothing here imports torch."""

from parser.trees.formats.treebank import read_trees, write_trees
from parser.trees.tree import Span, Tree

__all__ = ["Span", "Tree", "read_trees", "write_trees"]
