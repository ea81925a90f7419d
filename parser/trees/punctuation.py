"""The words that grammar induction sees: no punctuation, lower case, and one form for numbers."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from parser.trees.flat import Flat
from parser.trees.formats.escaping import plain_spelling
from parser.trees.tree import Tree

# The protocol of Shen et al. (2018) and Kim et al. (2019) keeps these Penn Treebank tags.
_WORD_TAGS = frozenset(
    "CC CD DT EX FW IN JJ JJR JJS LS MD NN NNS NNP NNPS PDT POS PRP PRP$ "  # noqa: SIM905
    "RB RBR RBS RP SYM TO UH VB VBD VBG VBN VBP VBZ WDT WP WP$ WRB".split()
)
PUNCTUATION_TAGS = (".", ",", ":", "``", "''", "-LRB-", "-RRB-", "$", "#")
_NUMBER = re.compile(r"\d[\d,.]*")
# These are read aloud, and the Penn Treebank tags them as words.
_SPOKEN = frozenset("%&@*")


@lru_cache(maxsize=2**16)
def normal_form(word: str) -> str:
    """
    >>> [normal_form(word) for word in ("The", "1,200.5", "1980s")]
    ['the', 'N', 'Ns']
    """
    # Text that is already in this form has a bare N for each number.
    return word if word == "N" else _NUMBER.sub("N", plain_spelling(word).lower())


@lru_cache(maxsize=2**16)
def _is_punctuation(word: str) -> bool:
    return all(
        unicodedata.category(character).startswith(("P", "Sc")) and character not in _SPOKEN
        for character in plain_spelling(word)
    )


def kept_by_spelling(words: Sequence[str]) -> list[int]:
    """The positions of the words that are no punctuation or currency sign."""
    return [
        position
        for position, word in enumerate(words)
        if not _is_punctuation(word)
        # The possessive, as in "owls ' nests".
        or (plain_spelling(word) == "'" and position and words[position - 1][-1:] in "sS")
    ]


def kept_by_tags(tree: Tree | Flat) -> list[int]:
    """The same by a tree's tags. Under a tag that the Penn Treebank lacks, spelling decides."""
    return [
        position
        for position, (word, tag) in enumerate(zip(tree.words, tree.tags, strict=True))
        if tag in _WORD_TAGS or not (tag in PUNCTUATION_TAGS or _is_punctuation(word))
    ]


def words_by_tags(tree: Tree | Flat) -> list[str]:
    """The words at the positions of `kept_by_tags`."""
    words = tree.words
    return [words[position] for position in kept_by_tags(tree)]
