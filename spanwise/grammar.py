"""Context-free grammars with explicit rules. They need no torch."""

from parser.grammar import *  # noqa: F403
from parser.grammar import __all__ as __all__
