"""Sentences and tokens from raw text."""
