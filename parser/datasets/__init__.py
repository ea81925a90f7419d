"""Standard splits, and corpora of text."""
