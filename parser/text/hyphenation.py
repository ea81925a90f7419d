"""Whether a hyphen at a line end belongs to its word, as in "well-known", or only breaks it.

`scripts/build_word_list.py` builds the list of words and compounds that decides this.
"""

import re
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

WORDS_FILE = Path(__file__).parents[1] / "data" / "splitter" / "words.txt"
# For a character class. Scanned books have the last in place of a soft hyphen.
BREAK_MARKS = "\\-\u2010\u2011\uff0d\xad\xac"
Joint = Callable[[str, str, str, bool, bool], str | None]  # `joint`, or another language's.

PARTS = re.compile(r"(?P<earlier>.*[\W_]|)(?P<left>[^\W_]+)")
ADDRESS = re.compile(r"@|//|^\W*www\.")
# These follow a hyphen that is left hanging, as in "pre- and post-war".
_CONJUNCTIONS = frozenset(("and", "or", "nor", "to", "but", "versus", "vs", "through"))
_ENDING = re.compile(r"(?:e?[sd]|ing|ly|ers?)$")
# A count is raised by these, so that one that is 0 is no proof. Chosen on held-out words.
_UNSEEN_COMPOUNDS, _UNSEEN_WORDS, _ODDS = 0.1, 1.0, 0.3


class _Sorted(NamedTuple):
    """Entries in order, and spelled backwards in order."""

    forwards: list[str]
    backwards: list[str]

    def longer(self, start: str = "", end: str = "") -> int:
        """How many longer entries have this start, or else this end."""
        entries, key = (self.forwards, start) if start else (self.backwards, end[::-1])
        return bisect_left(entries, key + "\U0010ffff") - bisect_left(entries, key + "\0")


@cache
def _lexicon() -> tuple[frozenset[str], _Sorted, _Sorted]:
    entries = WORDS_FILE.read_text("utf-8").split()
    words, compounds = ([x for x in entries if ("-" in x) == kind] for kind in (False, True))
    closed, hyphenated = (_Sorted(xs, sorted(x[::-1] for x in xs)) for xs in (words, compounds))
    return frozenset(entries), closed, hyphenated


def joint(
    before: str, mark: str, right: str, is_certain: bool, is_chain: bool = False
) -> str | None:
    """What joins two parts that a hyphen and white space separate: `mark`, "", or None for neither.

    Args:
        before: The text from the last space up to the hyphen.
        right: The letters and digits after the white space.
        is_certain: Whether that is one line end, and not a space or a page's end.
        is_chain: Whether another hyphen follows, as in "bread-and-butter".

    >>> [joint(left, "-", right, True) for left, right in [("well", "known"), ("recom", "mended")]]
    ['-', '']
    """
    if not (parts := PARTS.fullmatch(before)):
        return None
    left, is_soft = parts["left"], mark in "\xad\xac"
    if is_soft and is_certain:
        return ""
    if not is_certain and not (left.isalpha() and right.islower()):
        return None
    known = _lexicon()[0]
    first, second = left.lower(), right.lower()
    if not is_certain:
        are_words = first in known and second in known and not is_soft
        is_word = first + second in known and right not in _CONJUNCTIONS
        return "" if is_word and not are_words else None
    if right in _CONJUNCTIONS and first + second not in known:
        is_compound = right not in ("and", "or") and f"{first}-{second}" in known
        return mark if is_compound or is_chain or parts["earlier"][-1:] == "-" else None
    if ADDRESS.search(before) or not (left + right).isalpha():
        return mark
    if right[0].isupper() != (left.isupper() and (len(left) > 1 or right.isupper())):
        return "" if left in ("Mc", "Mac") else mark  # As in "anti-French" and "DNA-bound".
    return mark if _is_compound(first, second) else ""


@lru_cache(maxsize=4096)
def _is_compound(left: str, right: str) -> bool:
    known, closed, hyphenated = _lexicon()
    word = left + right
    if f"{left}-{right}" in known or min(len(left), len(right)) == 1:  # No typesetter breaks so.
        return word not in known or f"{left}-{right}" in known
    stem = _ENDING.sub("", right)
    if word in known or (len(stem) > 2 and not known.isdisjoint((left + stem, word + "s"))):
        return False
    # Otherwise each part votes by how often it starts or ends compounds, and other words.
    odds = 1.0
    for part, compounds, words in (
        (left, hyphenated.longer(f"{left}-"), closed.longer(left)),
        (right, hyphenated.longer(end=f"-{right}"), closed.longer(end=right)),
    ):
        is_word = part in known and len(part) > 2
        odds *= (compounds + is_word + _UNSEEN_COMPOUNDS) / (words + _UNSEEN_WORDS) ** 0.5
    return odds > _ODDS
