"""Context-free grammars with explicit rules. They need no torch."""

import sys
from types import ModuleType

from parser.grammar.cfg import Grammar
from parser.grammar.chart import Chart, Parse
from parser.grammar.checking import Findings
from parser.grammar.cky import binary, chart_builder, kernels
from parser.grammar.productions import Production, Word
from parser.grammar.surprisal import Perplexity, Surprisal, surprisal_table

__all__ = [
    "Chart",
    "Findings",
    "Grammar",
    "Parse",
    "Perplexity",
    "Production",
    "Surprisal",
    "Word",
    "surprisal_table",
]

# A Grammar or a Chart that an earlier release pickled names these modules.
_filling = ModuleType(f"{__name__}.filling")
vars(_filling)["Filling"] = chart_builder.ChartBuilder
sys.modules.update(
    {f"{__name__}.binary": binary, f"{__name__}.kernels": kernels, _filling.__name__: _filling}
)
