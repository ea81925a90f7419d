"""Telling punctuation from words, and the forms of words that scoring and induction compare."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from parser.trees.flat import Flat
from parser.trees.formats.escaping import plain_spelling
from parser.trees.tree import Tree

# The protocol of Shen et al. (2018) and Kim et al. (2019) keeps these Penn Treebank tags.
_WORD_TAGS = frozenset(
    "CC CD DT EX FW IN JJ JJR JJS LS MD NN NNS NNP NNPS PDT POS PRP PRP$ "  # noqa: SIM905
    "RB RBR RBS RP SYM TO UH VB VBD VBG VBN VBP VBZ WDT WP WP$ WRB".split()
)
PUNCTUATION_TAGS = (".", ",", ":", "``", "''", "-LRB-", "-RRB-", "$", "#")
# Scores on English treebanks have always counted these marks, and must stay comparable.
_SCORED_IN_ENGLISH = frozenset(
    ("-LRB-", "-RRB-", "-LSB-", "-RSB-", "-LCB-", "-RCB-", "#", "$", "HYPH", "NFP")
)
_NUMBER = re.compile(r"\d[\d,.]*")
# These are read aloud, and the Penn Treebank tags them as words.
_SPOKEN = frozenset("%&@*")


@lru_cache(maxsize=2**16)
def normal_form(word: str, keep_case: bool = False, keep_digits: bool = False) -> str:
    """
    >>> [normal_form(word) for word in ("The", "1,200.5", "1980s")]
    ['the', 'N', 'Ns']
    """
    if word == "N" and not keep_digits:  # Text that is already in this form has it for a number.
        return word
    form = plain_spelling(word) if keep_case else plain_spelling(word).lower()
    return form if keep_digits else _NUMBER.sub("N", form)


@lru_cache(maxsize=2**16)
def _is_punctuation(word: str) -> bool:
    return all(
        unicodedata.category(character).startswith(("P", "Sc")) and character not in _SPOKEN
        for character in plain_spelling(word)
    )


def punctuation_tags(tagged: Iterable[tuple[str, str]]) -> set[str]:
    """The tags that most often stand over punctuation marks, from a treebank's words and tags.

    Where most words have the Penn Treebank's tags, brackets and hyphens do not count.

    >>> punctuation_tags([("Hola", "i"), ("!", "f"), ("%", "z")])
    {'f'}
    """
    marks: Counter[str] = Counter()
    others: Counter[str] = Counter()
    for (word, tag), count in Counter(tagged).items():
        is_mark = _is_punctuation(word) and "Sc" not in map(unicodedata.category, word)
        (marks if is_mark else others)[tag] += count
    is_penn = 2 * sum(others[tag] for tag in _WORD_TAGS) > others.total()
    return set(marks - others) - _WORD_TAGS - (_SCORED_IN_ENGLISH if is_penn else set())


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


class Keep(NamedTuple):
    """What an induced grammar keeps of a text. The usual protocol keeps none of these."""

    punctuation: bool = False
    case: bool = False
    digits: bool = False

    def form(self, word: str) -> str:
        """The word as the grammar's vocabulary spells it."""
        return normal_form(word, self.case, self.digits)

    def by_spelling(self, words: Sequence[str]) -> list[int]:
        """The positions of the tokens that the grammar sees."""
        return list(range(len(words))) if self.punctuation else kept_by_spelling(words)

    def by_tags(self, tree: Tree | Flat) -> list[int]:
        """The same for a gold tree."""
        return list(range(len(tree.words))) if self.punctuation else kept_by_tags(tree)

    def words(self, tree: Tree | Flat) -> list[str]:
        """The words at the positions of `by_tags`."""
        words = tree.words
        return [words[position] for position in self.by_tags(tree)]


USUAL = Keep()
