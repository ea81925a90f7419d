"""Moved to `parser.inference.outputs`."""

from parser.inference.outputs import TREE_FORMATS as TREE_FORMATS
from parser.inference.outputs import json_line as json_line
