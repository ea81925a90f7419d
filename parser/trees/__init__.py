"""Trees and treebank files. Nothing here imports torch."""

from parser.trees.tree import Span, Tree
from parser.trees.treebank import read_trees, write_trees

__all__ = ["Span", "Tree", "read_trees", "write_trees"]
