"""Splitting text into sentences and Penn Treebank tokens, with no download.

The lists of abbreviations and prefixes are English. Other text is split at spaces and punctuation.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

Offsets = list[tuple[int, int]]

# One character for one, so that offsets into the copy hold for the original. NLTK splits clitics
# only at straight apostrophes, and rewrites straight double quotes but not curly ones.
_FOR_NLTK = str.maketrans({"\u2019": "'", '"': "\u201d"})
# Addresses, dotted initials and emoticons are single tokens, which NLTK would cut up.
_WHOLE = re.compile(
    r"\bhttps?://[\w/.?=&%#:~+@-]*[\w/]|\b[\w.+-]{1,64}@[\w-]+(\.[\w-]+)+|\b([A-Za-z]\.){2,}"
    r"|(?<!\S)[:;]-?[()DP](?!\S)|\b[A-Z]{1,3}&[A-Z]{1,3}\b"
)
# Dashes, currency signs and wide marks are tokens of their own, as a semicolon is.
_ALONE = dict.fromkeys(
    map(ord, "\u2014\u2013\u2026\u00a3\u20ac\u00a5\u3001\u3002\uff01\uff0c\uff1f"), ";"
)
_OPENING_QUOTE = re.compile(r"^'(?=[^\W\d]{4})")
_INNER_HYPHEN = re.compile(r"(?<=\w)-(?=\w)")
# Treebanks that split at hyphens keep them after these.
_PREFIX = re.compile(
    r"(?<!\w)(e|x|anti|co|counter|cross|de|ex|inter|intra|mid|mini|multi|neo|non|over|pan|post|pre|"
    r"pro|pseudo|quasi|re|semi|sub|super|ultra|un|uh|um|vice)$",
    re.IGNORECASE,
)
_ABBREVIATIONS = (
    "mr mrs ms dr prof sen rep gov gen st jr sr inc corp co ltd vs e.g i.e u.s u.k a.m p.m "
    "mt vol etc approx dept ave blvd jan feb aug sept oct nov dec ph.d u.n d.c "
    "capt lt col sgt cf"
)
# Capitalised, these start a sentence even after an abbreviation.
_STARTERS = "the this that these those it he she they we you there but however then what when why"
_NO_END = re.compile(
    r"(?<=\b[Nn]o)\.(?= \d)|(?<=\bp)\.(?= \d)|(?<=\bpp)\.(?= \d)|(?<=\bv)\.(?= )"
    r"|(?<=\b[Ff]ig)\.(?= \d)|(?<=\bet al)\."
    r"""|[?!](?=["')\u2019] +[a-z])"""
)
# Ends that NLTK misses: wide marks; a number or "I" within a sentence; a letter before a starter.
_MORE_ENDS = re.compile(
    "[\u3002\uff01\uff1f]+[\u300d\u300f\uff09]*"
    r"|\b[a-z]{2,30} (\d{1,9}|[Ii])\.(?=\s+[^\W\d])"
    rf"|\s[A-Z]\.(?=\s+({'|'.join(_STARTERS.title().split())})\b)"
)
# So many characters of a paragraph are split at once. A longer sentence may be cut.
_BUFFER = 100_000


class TextSentence(NamedTuple):
    text: str
    offset: int
    line: int


@cache
def _splitters() -> tuple[Any, Any]:
    from nltk.tokenize import NLTKWordTokenizer, punkt  # Slow to import.

    parameters = punkt.PunktParameters()
    parameters.abbrev_types, parameters.sent_starters = (
        set(_ABBREVIATIONS.split()),
        set(_STARTERS.split()),
    )
    return punkt.PunktSentenceTokenizer(parameters), NLTKWordTokenizer()


def split_sentences(text: str) -> Iterator[tuple[int, str]]:
    """Each sentence of a paragraph, after its offset."""
    for start, end in _splitters()[0].span_tokenize(_NO_END.sub(",", text.replace("\u201d", '"'))):
        cuts = [start, *(match.end() for match in _MORE_ENDS.finditer(text, start, end)), end]
        for first, last in pairwise(cuts):
            if sentence := text[first:last].strip():
                yield text.index(sentence[0], first), sentence


def stream_sentences(lines: Iterable[str]) -> Iterator[TextSentence]:
    """The sentences of lines that have their line ends. A blank line always ends a sentence."""
    parts: list[str] = []
    offset, number, size = 0, 1, 0

    def flush(is_whole: bool) -> Iterator[TextSentence]:
        nonlocal parts, offset, number, size
        text, done = "".join(parts), 0
        found = list(split_sentences(text)) if text.strip() else []
        # The last sentence may go on in the next line.
        rest = (
            found.pop()[0] if not is_whole and found and len(found[-1][1]) < _BUFFER / 2 else size
        )
        for start, sentence in found:
            number, done = number + text.count("\n", done, start), start
            yield TextSentence(sentence, offset + start, number)
        number += text.count("\n", done, rest)
        parts, offset, size = [text[rest:]], offset + rest, size - rest

    for line in lines:
        parts.append(line)
        size += len(line)
        if not line.strip() or size > _BUFFER:
            yield from flush(not line.strip())
    yield from flush(True)


def token_spans(sentence: str, hyphens: bool = False) -> Offsets:
    """The start and end of each token. Together they cover all but the white space."""
    copy = _WHOLE.sub(lambda match: "x" * len(match[0]), sentence.translate(_FOR_NLTK))
    spans, position, copy = [], 0, copy.translate(_ALONE)
    for token in _splitters()[1].tokenize(copy):
        while copy[position].isspace():
            position += 1
        # The only token that NLTK still rewrites, '' to ``, keeps its length.
        cuts = {0, len(token)}
        if not token.isalnum():
            marks = list(_OPENING_QUOTE.finditer(token))
            if hyphens:
                inner = _INNER_HYPHEN.finditer(token)
                marks += [
                    x for x in inner if not _PREFIX.search(token, max(0, x.start() - 8), x.start())
                ]
            cuts.update(cut for mark in marks for cut in mark.span())
        spans += [(position + start, position + end) for start, end in pairwise(sorted(cuts))]
        position += len(token)
    return spans


def tokenize(sentence: str, hyphens: bool = False) -> list[str]:
    return [sentence[start:end] for start, end in token_spans(sentence, hyphens)]


def splits_hyphens(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether these tokens more often have a hyphen on its own than inside a word."""
    words = [word for sentence in sentences for word in sentence if "-" in word]
    return words.count("-") > sum(bool(_INNER_HYPHEN.search(word)) for word in words)
