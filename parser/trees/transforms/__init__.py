"""Making one tree from another."""
