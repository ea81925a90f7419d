"""Rules that bring MASC's and GUM's tags to the convention of the Penn Treebank."""

import re
from collections.abc import Iterator
from itertools import pairwise

from english.nodes import Node

SMILEY = re.compile(r"[:;=]-?[()dp]+", re.IGNORECASE)
NUMERAL = re.compile(r"['\u2019]?\d+([-.,:/]\d+)*")
_ORDINAL = re.compile(r"\d+(st|nd|rd|th)")
_NATIONAL = re.compile(r".*(an|ese|ish|ic|i|French|Dutch|Greek|Swiss|Arab)")

# In each kind of phrase: words, their wrong tags, and the right one.
_IN_PHRASES = (
    ("WHNP NP", "which whichever", "WP", "WDT"),
    ("WHNP", "that", "IN WP DT", "WDT"),
    # Here alone the Journal is not followed: `IN` says more, and most of the data has it.
    ("PP WHPP", "to", "TO", "IN"),
    ("PP", "due", "IN", "JJ"),
    ("PP", "like", "RP", "IN"),
    ("NP", "am pm a.m. p.m.", "FW", "NN"),
    ("NP", "later further", "JJR RBR", "JJ"),
    ("NP", "data police savings", "NN", "NNS"),
    ("NP", "plenty", "JJ", "NN"),
    ("ADVP", "later further", "RBR", "RB"),
    ("ADVP", "up down out off over back away", "RP", "RB"),
    ("ADJP", "else", "JJ", "RB"),
    ("S SQ SBARQ SINV FRAG ADVP", "so", "CC UH", "RB"),
    ("S SQ VP", "all both", "RB", "DT"),
)
_RIGHT = {
    (phrase, word, tag): right
    for phrases, words, wrong, right in _IN_PHRASES
    for phrase in phrases.split()
    for word in words.split()
    for tag in wrong.split()
}
_QUANTITIES = {"RBS": "JJS", "RBR": "JJR"}
# MASC gives each word of these the tag of the whole.
EXPRESSIONS = {
    "at least": "IN JJS", "at most": "IN JJS", "at all": "IN DT", "at first": "IN JJ",
    "at last": "IN JJ", "of course": "IN NN", "such as": "JJ IN", "instead of": "RB IN",
    "as well as": "RB RB IN", "rather than": "RB IN", "not only": "RB RB", "but also": "CC RB",
    "more than": "JJR IN", "less than": "JJR IN", "united states": "NNP NNPS",
    "united nations": "NNP NNPS",
}  # fmt: skip
_BY_FIRST_WORD: dict[str, list[list[str]]] = {}
for _words in map(str.split, EXPRESSIONS):
    _BY_FIRST_WORD.setdefault(_words[0], []).append(_words)


def _retag(leaf: Node, tag: str) -> Iterator[None]:
    if leaf.label != tag:
        leaf.label = tag
        yield


def numerals(root: Node) -> Iterator[None]:
    """Years, times and dates in figures are `CD`, and ordinals in figures `JJ`."""
    for leaf in root.leaves():
        if leaf.label in ("NN", "NNS", "NNP", "JJ", "CD") and NUMERAL.fullmatch(leaf.word):
            yield from _retag(leaf, "CD")
        elif leaf.label in ("NN", "CD") and _ORDINAL.fullmatch(leaf.word):
            yield from _retag(leaf, "JJ")


def words_in_phrases(root: Node) -> Iterator[None]:
    """The table above. Also, `most` and `more` are adjectives unless they grade one."""
    for node in root.phrases():
        for leaf, after in zip(node.children, [*node.labels[1:], "NN"], strict=True):
            right = _RIGHT.get((node.label, leaf.word.lower(), leaf.label))
            if node.label == "NP" and after.startswith("NN"):
                right = right or _QUANTITIES.get(leaf.label)
            if right:
                yield from _retag(leaf, right)


def fixed_expressions(root: Node) -> Iterator[None]:
    """The words of `at least` or `such as` keep their own tags, where they are sisters."""
    for node in root.phrases():
        words = [child.word.lower() for child in node.children]
        for at, word in enumerate(words):
            for each in _BY_FIRST_WORD.get(word, ()):
                if words[at : at + len(each)] == each:
                    tags = EXPRESSIONS[" ".join(each)].split()
                    for leaf, tag in zip(node.children[at:], tags, strict=False):
                        yield from _retag(leaf, tag)


def marks(root: Node) -> Iterator[None]:
    """A dash between the parts of a clause is no hyphen, and a smiley is `NFP`."""
    for leaf in root.leaves():
        if leaf.label == "HYPH" and leaf.is_under("S", "FRAG", "SQ", "SINV", "UCP"):
            yield from _retag(leaf, ":")
        elif SMILEY.fullmatch(leaf.word):
            yield from _retag(leaf, "NFP")


def names(root: Node) -> Iterator[None]:
    """Inside a sentence in lower case, a noun with a capital is a name, as is `Supreme Court`."""
    leaves = root.leaves()
    words = [leaf.word for leaf in leaves if leaf.word[0].isalpha()]
    if sum(word[0].islower() for word in words) <= 0.6 * len(words):
        return
    for before, leaf in reversed(list(pairwise(leaves))):
        if not (leaf.word.istitle() and leaf.word.isalpha() and before.word[0].isalpha()):
            continue
        sisters = leaf.parent.children if leaf.parent else []
        in_name = any(x.label.startswith("NNP") for x in sisters[sisters.index(leaf) + 1 :][:1])
        if leaf.label in ("NN", "NNS"):
            yield from _retag(leaf, leaf.label.replace("NN", "NNP"))
        elif leaf.label == "JJ" and in_name and not _NATIONAL.fullmatch(leaf.word):
            yield from _retag(leaf, "NNP")
