"""The words that a model reads, where its treebank spells some marks otherwise than print does."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import chain

from parser.text.tokens import conventions_of

# In a model's description: the words that it learned as they are printed.
AS_PRINTED = "as_printed"
# One that is so many times rarer than its respelling is a stray.
_STRAY = 10


def printed_words(sentences: Iterable[Sequence[str]], language: str) -> dict[str, list[str]]:
    """What a model's description says of its training words, if `respelled` must spare any.

    >>> printed_words([["\\xab", "Oui", "\\xbb"]], "fr") == {"as_printed": ["\\xab", "\\xbb"]}
    True
    """
    if not (own := conventions_of(language)):
        return {}
    counts = Counter(chain.from_iterable(sentences))
    pairs = ((word, own.spelling(word)) for word in counts)
    found = [a for a, b in pairs if a != b and _STRAY * counts[a] > counts[b]]
    return {AS_PRINTED: sorted(found)} if found else {}


def respelled(words: list[str], language: str, spared: Collection[str] = ()) -> list[str]:
    """The words as the language's treebank spells them. It is `words` itself if none changes.

    >>> respelled(["c\\u0153ur", "\\u2026"], "fr")
    ['coeur', '...']
    """
    if not (own := conventions_of(language)):
        return words
    found = [x if (new := own.spelling(x)) == x or x in spared else new for x in words]
    return words if found == words else found
