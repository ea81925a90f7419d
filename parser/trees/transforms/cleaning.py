"""Reducing an annotated treebank tree to what a parser predicts: phrases over tagged words."""

import re
from collections import Counter
from functools import lru_cache

from parser.errors import InputError
from parser.trees.tree import ROOT, Tree, rebuild, with_standard_root

# A label that starts with a dash, such as -LRB-, is whole.
_CATEGORY = re.compile(r"[^-=;{][^-=;{]*")
_FEATURES = re.compile(r"(?<=.)##(.*##|.+)")
_STARRED = re.compile(r"\*(\S*\*)?(-\d+)?")
# Only the Penn historical corpora, and those that follow their scheme, have these clauses.
_HISTORICAL_CLAUSE = re.compile(
    r"(IP-(MAT|SUB|INF|SMC|PPL|ABS)|CP-(THT|REL|QUE|CMP|FRL|CAR|CLF|DEG|EOP|EXL|TMC))\b"
)
# And only they write these empty elements with no -NONE- above them.
_HISTORICAL_LEAF = re.compile(r"W[A-Z]+P(-\d+)? 0|\S+ \*(con|exp|T|ICH)\*(-\d+)?")
_PHRASE_LABELS = frozenset(
    {"ADJP", "ADVP", "CP", "IP", "NP", "PP", "S", "SBAR", "VP", "WHADVP", "WHNP", "WHPP"}
)
_LITERAL_TAGS = frozenset({"CD", "LS", "NFP", "NUM", "PU", "PUNC", "SYM"})
_NOT_TAGS = frozenset({"CODE", "-NONE-"})
# MASC tags real parentheses as CODE, like its markup.
_BRACKET_TAGS = {"(": "-LRB-", ")": "-RRB-"}
# What stands beside the sentence, directly under the root. Deeper down, META holds real words.
BESIDE_SENTENCE = {"ID": "ID nodes", "META": "metadata nodes", "METADATA": "metadata nodes"}


class MalformedTree(InputError):
    """A word has no tag, or a label has no children. `text` is that word or label."""

    def __init__(self, message: str, text: str = "") -> None:
        super().__init__(message)
        self.text = text


@lru_cache(maxsize=4096)
def category(label: str) -> str:
    """A phrase label without its function tags and indices: `NP-SBJ=2` is `NP`."""
    match = _CATEGORY.match(label)
    return match[0] if match else label


def without_lemma(word: str) -> str:
    """The word of a `word-lemma` pair. Where both could have as many hyphens, they do.

    >>> [without_lemma(pair) for pair in ("las-lesa", "e-mails-e-mail", "---", "alone")]
    ['las', 'e-mails', '-', 'alone']
    """
    parts = word.split("-")
    cut = len(parts) - 1 if len(parts) % 2 else len(parts) // 2
    form, lemma = "-".join(parts[:cut]), "-".join(parts[cut:])
    return form if form and lemma else word


def clean(
    tree: Tree,
    removed: Counter[str] | None = None,
    *,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Tree:
    """Drop empty elements, markup, metadata, function tags and morphological features.

    Args:
        tree: A tree as a treebank has it.
        removed: Counts what was dropped, by kind.
        drop_lemmas: Read `(VBDI las-lesa)` as `(VBDI las)`.
        whole_labels: Keep phrase labels such as `R-SIMPX` whole, and so function tags too.

    Returns:
        Phrases over tagged words, under a `TOP` root. It may have no words.

    Raises:
        InputError: A word has no tag, or a label has no children.

    >>> print(clean(Tree.from_string("(S (NP-SBJ (-NONE- *)) (VP-X (VB Go)))")))
    (TOP (S (VP (VB Go))))
    """
    tally: Counter[str] = Counter() if removed is None else removed
    tree = with_standard_root(tree)
    kept: list[Tree | str] = []
    historical: bool | None = None  # Found out only if a word depends on it.
    for child in tree.children:
        if isinstance(child, Tree) and _is_beside(child, len(tree.children)):
            tally[BESIDE_SENTENCE[child.label]] += 1
            historical = historical or child.label == "ID" or None
        else:
            kept.append(child)
    root = Tree(ROOT, kept)

    def clean_word(node: Tree, word: str) -> list[Tree]:
        nonlocal historical
        tag = _without_features(node.label, tally) if "##" in node.label else node.label
        if tag in _NOT_TAGS or word[:1] == "*" or word == "0":
            if historical is None and depends_on_scheme(tag, word):
                historical = _is_historical(root)
            if kind := non_word_kind(tag, word, bool(historical)):
                tally[kind] += 1
                return []
            tag = _BRACKET_TAGS.get(word, tag)
        if drop_lemmas and (form := without_lemma(word)) != word:
            tally["lemmas"] += 1
            return [Tree(tag, form)]
        return [node if tag is node.label else Tree(tag, word)]

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        label = node.label
        if len(children) == 1 and isinstance(word := children[0], str) and node is not root:
            is_plain = word[:1] not in "*0" and label not in _NOT_TAGS and "##" not in label
            return [node] if is_plain and not drop_lemmas else clean_word(node, word)
        subtrees = [child for child in children if isinstance(child, Tree)]
        if len(subtrees) < len(children):
            word = next(child for child in children if isinstance(child, str))
            raise MalformedTree(
                f"the word {word[:40]!r} under {label[:40]!r} has no tag of its own; "
                "each word must be written as (TAG word)",
                word,
            )
        if node is root:
            return [Tree(ROOT, subtrees)]
        if label in ("CODE", "METADATA"):
            tally[BESIDE_SENTENCE.get(label, "CODE nodes")] += 1
            return []
        if label and not node.children:
            raise MalformedTree(f"({label[:40]}) is neither a phrase nor a (TAG word)", label)
        if not subtrees:
            tally["emptied phrases"] += 1
            return []
        if not label:
            tally["unlabelled brackets"] += 1
            return subtrees
        if "##" in label:
            label = _without_features(label, tally)
        if not whole_labels and (plain := category(label)) != label:
            tally["function tags"] += 1
            label = plain
        return [Tree(label, subtrees)]

    return with_standard_root(rebuild(root, replace)[0])


def _without_features(label: str, removed: Counter[str]) -> str:
    label, count = _FEATURES.subn("", label, 1)
    if count:
        removed["morphological features"] += 1
    return label


def _is_beside(node: Tree, children_of_root: int) -> bool:
    if node.label == "ID":
        return node.is_tag
    return node.label == "METADATA" or (node.label == "META" and children_of_root > 1)


def _is_historical(tree: Tree) -> bool:
    """Whether `tree` follows the scheme of the Penn historical corpora."""
    nodes = [tree]
    for node in nodes:
        below = [child for child in node.children if isinstance(child, Tree)]
        leaf = f"{node.label} {node.children[0]}" if node.is_tag else ""
        if node.label != "-NONE-" and _HISTORICAL_LEAF.fullmatch(leaf):
            return True
        if _HISTORICAL_CLAUSE.match(node.label) or (
            category(node.label) == "CP" and Tree("C", "0") in below
        ):
            return True
        nodes += below
    return False


def depends_on_scheme(tag: str, word: str) -> bool:
    """Whether this leaf is empty in the historical corpora, but a word in other treebanks."""
    return non_word_kind(tag, word, True) != non_word_kind(tag, word, False)


def non_word_kind(tag: str, word: str, historical: bool) -> str | None:
    """Why a leaf is not a word of the sentence, or None if it is one."""
    if tag == "CODE":
        return None if word in _BRACKET_TAGS else "CODE nodes"
    if tag == "-NONE-":
        return "empty elements"
    if word[:1] != "*" and word != "0":
        return None
    # The historical corpora write empty elements under any label. Elsewhere `*` is often a real
    # word, so only one that stands directly under a phrase label counts as empty.
    if historical:
        is_empty = category(tag) not in _LITERAL_TAGS
    else:
        is_empty = category(tag) in _PHRASE_LABELS and _STARRED.fullmatch(word) is not None
    return "empty elements" if is_empty else None
