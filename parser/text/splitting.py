"""Sentences and tokens from raw text, with no download."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from parser.text.tokens import conventions_of, read_tokens, splits_hyphens, tokenize

__all__ = [
    "TextSentence",
    "read_tokens",
    "splits_hyphens",
    "stream_sentences",
    "tokenize",
]

# A sentence of more characters than this ends with its line.
_BUFFER = 100_000


class TextSentence(NamedTuple):
    """A sentence as it was written, with the offset and the line (from 1) where it starts."""

    text: str
    offset: int
    line: int


def stream_sentences(lines: Iterable[str], language: str = "") -> Iterator[TextSentence]:
    """Find the sentences of running text. A blank line ends one, except at a page break.

    Args:
        lines: The text in pieces, such as the lines of a file with their line ends.
        language: An ISO 639-1 code. With none, the text is read as English.

    Returns:
        Each sentence, once the line on which the next one starts has been read. Together they
        hold all but the white space and the invisible characters between them.

    >>> list(stream_sentences(["# News\\n", "Dr. Lee left.\\n"]))[1]
    TextSentence(text='Dr. Lee left.', offset=7, line=2)
    """
    # Imported here, since compiling their patterns would slow the start of every command.
    if own := conventions_of(language):
        from parser.text.convention_scanner import ConventionScanner

        return map(TextSentence._make, ConventionScanner(own, _BUFFER).split(lines))
    from parser.text.classifier import bundled_classifier
    from parser.text.english_scanner import EnglishScanner

    return map(TextSentence._make, EnglishScanner(bundled_classifier(), _BUFFER).split(lines))
