"""Searching trees with patterns in the language of Tregex (Levy and Andrew 2006)."""

from parser.trees.patterns.match import Match
from parser.trees.patterns.pattern import Pattern, search

__all__ = ["Match", "Pattern", "search"]
