"""Distributions over trees. Tensors in, tensors out."""

from parser.chart import *  # noqa: F403
from parser.chart import __all__ as __all__
