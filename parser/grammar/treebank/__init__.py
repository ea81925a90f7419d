"""Grammars that are estimated from a treebank."""
