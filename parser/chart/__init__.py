"""Distributions over trees. Tensors in, tensors out."""

from parser.chart.sent_cfg import FactoredCFG, SentCFG
from parser.chart.tree_crf import TreeCRF

__all__ = ["FactoredCFG", "SentCFG", "TreeCRF"]
