"""Distributions over trees. Tensors in, tensors out."""

from parser.chart.factored_cfg import FactoredCFG
from parser.chart.sent_cfg import SentCFG
from parser.chart.tree_crf import TreeCRF

__all__ = ["FactoredCFG", "SentCFG", "TreeCRF"]
