"""Distributions over trees. Tensors in, tensors out."""

from parser.chart.tree_crf import TreeCRF

__all__ = ["TreeCRF"]
