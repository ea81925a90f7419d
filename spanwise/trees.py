"""Trees, treebank files and patterns. They need no torch."""

from parser.trees import *  # noqa: F403
from parser.trees import __all__ as __all__
