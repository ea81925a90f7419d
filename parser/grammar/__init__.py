"""Context-free grammars with explicit rules. They need no torch."""

from parser.grammar.cfg import Grammar
from parser.grammar.checking import Findings
from parser.grammar.cky.chart import Chart, Parse
from parser.grammar.productions import Production, Word

__all__ = ["Chart", "Findings", "Grammar", "Parse", "Production", "Word"]
