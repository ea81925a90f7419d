"""Sparse CKY charts for grammars with explicit rules."""
