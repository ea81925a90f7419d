"""The largest inputs that are taken. `docs/limits.md` states them."""

from collections.abc import Iterable

from parser.errors import InputError

# The longest sentence that is parsed. Charts take cubic time and quadratic memory.
MAX_WORDS = 1000
# The most trees that one sentence gives, as its k best or as samples.
MAX_TREES = 10_000
# In characters. A whole book, or a whole treebank, may come as one line.
MAX_TOKEN, MAX_LINE = 100_000, 20_000_000
MAX_DEPTH = 100_000


def checked_words(tokens: Iterable[object], place: str) -> list[str]:
    """`tokens` as a list, if a model can parse them. `place` names the sentence in errors."""
    if not isinstance(tokens, Iterable):
        raise InputError(f"{place}: expected a string or a list of tokens, not {tokens!r}")
    words: list[str] = []
    for number, token in enumerate(tokens, 1):
        if not isinstance(token, str) or not token:
            raise InputError(f"{place}: token {number} must be a non-empty string, not {token!r}")
        if number > MAX_WORDS:
            raise InputError(f"{place}: more than {MAX_WORDS:,} words; split the sentence")
        if len(token) > MAX_TOKEN:
            raise InputError(f"{place}: token {number} has more than {MAX_TOKEN:,} characters")
        words.append(str(token))
    return words
