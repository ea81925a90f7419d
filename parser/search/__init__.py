"""Searches that several models share."""
