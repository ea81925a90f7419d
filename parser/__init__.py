"""spanwise: exact, fast constituency parsing. `import spanwise` gives the same objects."""

import importlib
from typing import TYPE_CHECKING, Any

from parser.errors import InputError, StopTraining
from parser.trees import Tree
from parser.trees.dependencies import Dependencies
from parser.trees.scored import Phrase, ScoredSpan, ScoredTree

if TYPE_CHECKING:
    from parser.api import Parser
    from parser.corpus.check import Finding, check_treebank
    from parser.corpus.complexity.api import complexity, measure_trees
    from parser.corpus.diff import TreebankDiff, diff_treebanks
    from parser.datasets.partition import split_treebank
    from parser.evaluation.api import Evaluation, evaluate
    from parser.evaluation.comparison import Difference, Estimate, compare, estimate
    from parser.evaluation.evalb import evalb
    from parser.evaluation.table import Comparison, table
    from parser.evaluation.voting import vote
    from parser.inference.documents import ParsedDocument
    from parser.inference.inputs import InputSentence
    from parser.inference.outputs import ParseResult
    from parser.io.catalog import BundledModel, list_models
    from parser.models.registry import register_model
    from parser.models.supervised.crf.probabilities import LabelledCrf
    from parser.training.api import Experiment, Run, experiment, train
    from parser.training.averaging import average
    from parser.training.extending import extend
    from parser.trees.conversion import convert_treebank
    from parser.trees.drawing.figure import Drawing, draw
    from parser.trees.drawing.files import draw_treebank
    from parser.trees.span_probabilities import SpanProbabilities
    from parser.trees.statistics import describe_treebank
    from parser.trees.surgery.files import edit_treebank

__all__ = [
    "BundledModel", "Comparison", "Dependencies", "Difference", "Drawing", "Estimate", "Evaluation",
    "Experiment", "Finding", "InputError", "InputSentence", "LabelledCrf", "ParseResult",
    "ParsedDocument", "Parser", "Phrase", "Run", "ScoredSpan", "ScoredTree", "SpanProbabilities",
    "StopTraining", "Tree", "TreebankDiff", "average", "check_treebank", "compare", "complexity",
    "convert_treebank", "describe_treebank", "diff_treebanks", "draw", "draw_treebank",
    "edit_treebank", "estimate", "evalb", "evaluate", "experiment", "extend", "list_models",
    "measure_trees", "register_model", "split_treebank", "table", "train", "vote",
]  # fmt: skip
__version__ = "0.2.0"

# Most of these bring in torch, which reading and scoring trees must not wait for.
_LAZY = {
    "BundledModel": "io.catalog",
    "Comparison": "evaluation.table",
    "Difference": "evaluation.comparison",
    "Drawing": "trees.drawing.figure",
    "Estimate": "evaluation.comparison",
    "Evaluation": "evaluation.api",
    "Experiment": "training.api",
    "Finding": "corpus.check",
    "InputSentence": "inference.inputs",
    "LabelledCrf": "models.supervised.crf.probabilities",
    "ParseResult": "inference.outputs",
    "ParsedDocument": "inference.documents",
    "Parser": "api",
    "Run": "training.api",
    "SpanProbabilities": "trees.span_probabilities",
    "TreebankDiff": "corpus.diff",
    "average": "training.averaging",
    "check_treebank": "corpus.check",
    "compare": "evaluation.comparison",
    "complexity": "corpus.complexity.api",
    "convert_treebank": "trees.conversion",
    "describe_treebank": "trees.statistics",
    "diff_treebanks": "corpus.diff",
    "draw": "trees.drawing.figure",
    "draw_treebank": "trees.drawing.files",
    "edit_treebank": "trees.surgery.files",
    "estimate": "evaluation.comparison",
    "evalb": "evaluation.evalb",
    "evaluate": "evaluation.api",
    "experiment": "training.api",
    "extend": "training.extending",
    "list_models": "io.catalog",
    "measure_trees": "corpus.complexity.api",
    "register_model": "models.registry",
    "split_treebank": "datasets.partition",
    "table": "evaluation.table",
    "train": "training.api",
    "vote": "evaluation.voting",
}

if not TYPE_CHECKING:  # A type checker would take any name for one of ours.

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'parser' has no attribute {name!r}")
        return getattr(importlib.import_module(f"parser.{_LAZY[name]}"), name)
