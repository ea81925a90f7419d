"""The implementations of the charts."""
