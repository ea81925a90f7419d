"""The parts of `benchmark.py`. Each gives a section of Markdown."""
