"""Formal languages, such as Dyck brackets or arithmetic, which no rule for prose can split."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache

from parser.text.splitting import TextSentence
from parser.trees.formats.escaping import plain_spelling

# Two letters in a row, or one of a script in which that may be a word.
_WORD = re.compile(r"[A-Za-z]{2}|(?![A-Za-z])[^\W\d_]")


def is_symbol(token: str) -> bool:
    """Whether it is marks, a number or a single letter."""
    return not _WORD.search(plain_spelling(token))


def formal_symbols(sentences: Iterable[Sequence[str]], most: int) -> list[str]:
    """The `most` commonest tokens of a text that is mainly symbols. Prose has none.

    >>> formal_symbols([["(", "p", "or", "p", ")"]], 2), formal_symbols([["It", "is", "."]], 2)
    (['p', '('], [])
    """
    counts = Counter(plain_spelling(token) for tokens in sentences for token in tokens)
    is_formal = 2 * sum(n for token, n in counts.items() if is_symbol(token)) > counts.total()
    return [token for token, _ in counts.most_common(most)] if is_formal else []


def formal_sentences(lines: Iterable[str]) -> Iterator[TextSentence]:
    """Each line that is not blank. The lines have their line ends."""
    offset = 0
    for number, line in enumerate(lines, 1):
        if text := line.strip():
            yield TextSentence(text, offset + line.index(text), number)
        offset += len(line)


def formal_spans(sentence: str, symbols: frozenset[str]) -> list[tuple[int, int]]:
    """Where its tokens are. What stands between spaces is split only if it is not a known symbol.

    >>> formal_spans("!(p->q1)", frozenset(["p", "q2", "->", "-"]))
    [(0, 1), (1, 2), (2, 3), (3, 5), (5, 7), (7, 8)]
    """
    spans = []
    for field in re.finditer(r"\S+", sentence):
        parts = _token(symbols).finditer(sentence, *field.span())
        spans += [x.span() for x in ([field] if plain_spelling(field[0]) in symbols else parts)]
    return spans


@lru_cache(maxsize=8)
def _token(symbols: Collection[str]) -> re.Pattern[str]:
    """Names and numbers stay whole, unless the language has none longer than a character."""
    long = sorted((each for each in symbols if len(each) > 1), key=len, reverse=True)
    marks = [re.escape(each) for each in long if not re.search(r"\w", each)]
    names = [r"\d+\.\d+", r"\w+"] * (len(marks) < len(long))
    return re.compile("|".join([*marks, *names, r"\S"]))
