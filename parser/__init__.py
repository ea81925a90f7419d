"""spanwise: exact, fast constituency parsing."""

from typing import TYPE_CHECKING, Any

from parser.errors import InputError
from parser.trees import Tree
from parser.trees.dependencies import Dependencies
from parser.trees.scored import Phrase, ScoredSpan, ScoredTree

if TYPE_CHECKING:
    from parser.api import Parser

__all__ = ["Dependencies", "InputError", "Parser", "Phrase", "ScoredSpan", "ScoredTree", "Tree"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Parser brings in torch, which reading and scoring trees must not wait for.
    if name == "Parser":
        from parser.api import Parser

        return Parser
    raise AttributeError(f"module 'parser' has no attribute {name!r}")
