"""Training and scoring the sentence splitter of `parser.text`."""
