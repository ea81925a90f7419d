"""The steps of `scripts/build_english.py`."""
