"""Moved to `parser.inference.readers`."""

from parser.inference.readers import read_inputs as read_inputs
