"""Parsing in fewer bits."""
