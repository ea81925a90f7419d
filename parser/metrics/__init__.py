"""Scoring trees against gold trees. Nothing here imports torch."""
