"""Models that learn from text alone."""
