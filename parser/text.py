"""Splitting English text into sentences and Penn Treebank tokens, with no download."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

# One character for one, so that offsets into the copy hold for the original. NLTK splits clitics
# only at straight apostrophes, and rewrites straight double quotes but not curly ones.
_FOR_NLTK = str.maketrans({"\u2019": "'", '"': "\u201d"})
# Addresses and dotted initials are single tokens, which NLTK would cut up.
_WHOLE = re.compile(
    r"\bhttps?://[\w/.?=&%#:~+@-]*[\w/]|\b[\w.+-]{1,64}@[\w-]+(\.[\w-]+)+|\b([A-Za-z]\.){2,}"
)
_INNER_HYPHEN = re.compile(r"(?<=\w)-(?=\w)")
_ABBREVIATIONS = (
    "mr mrs ms dr prof sen rep gov gen st jr sr inc corp co ltd vs e.g i.e u.s u.k a.m p.m fig "
    "mt vol etc al approx dept ave blvd jan feb aug sept oct nov dec"
)


@cache
def _splitters() -> tuple[Any, Any]:
    from nltk.tokenize import NLTKWordTokenizer, punkt  # Slow to import.

    parameters = punkt.PunktParameters()
    parameters.abbrev_types = set(_ABBREVIATIONS.split())
    return punkt.PunktSentenceTokenizer(parameters), NLTKWordTokenizer()


def split_sentences(text: str) -> Iterator[tuple[int, str]]:
    """Each sentence of `text`, after its offset."""
    for start, end in _splitters()[0].span_tokenize(text.replace("\u201d", '"')):
        yield start, text[start:end]


def token_spans(sentence: str) -> list[tuple[int, int]]:
    """The start and end of each token. Together they cover all but the white space."""
    copy = _WHOLE.sub(lambda match: "x" * len(match[0]), sentence.translate(_FOR_NLTK))
    spans, position = [], 0
    for token in _splitters()[1].tokenize(copy):
        while copy[position].isspace():
            position += 1
        # The only token that NLTK still rewrites, '' to ``, keeps its length.
        spans.append((position, position + len(token)))
        position += len(token)
    return spans


def tokenize(sentence: str) -> list[str]:
    return [sentence[start:end] for start, end in token_spans(sentence)]


def splits_hyphens(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether these tokens more often have a hyphen on its own than inside a word."""
    words = [word for sentence in sentences for word in sentence if "-" in word]
    return words.count("-") > sum(bool(_INNER_HYPHEN.search(word)) for word in words)
