"""Reducing an annotated treebank tree to what a parser predicts: phrases over tagged words."""

import re
from collections import Counter
from functools import lru_cache

from parser.errors import InputError
from parser.trees.tree import ROOT, Tree, rebuild, with_standard_root

# A label that starts with a dash, such as -LRB-, is whole.
_CATEGORY = re.compile(r"[^-=;{][^-=;{]*")
_STARRED = re.compile(r"\*(\S*\*)?(-\d+)?")
_PHRASE_LABELS = frozenset(
    {"ADJP", "ADVP", "CP", "IP", "NP", "PP", "S", "SBAR", "VP", "WHADVP", "WHNP", "WHPP"}
)
_LITERAL_TAGS = frozenset({"CD", "LS", "NFP", "NUM", "PU", "PUNC", "SYM"})


@lru_cache(maxsize=4096)
def category(label: str) -> str:
    """A phrase label without its function tags and indices: `NP-SBJ=2` is `NP`."""
    match = _CATEGORY.match(label)
    return match[0] if match else label


def clean(
    tree: Tree,
    removed: Counter[str] | None = None,
    *,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Tree:
    """Drop empty elements, `ID` and `CODE` nodes and function tags, counting them in `removed`."""
    tally: Counter[str] = Counter() if removed is None else removed
    tree = with_standard_root(tree)
    kept = [child for child in tree.children if not _is_id(child)]
    has_id = len(kept) < len(tree.children)
    if has_id:
        tally["ID nodes"] += len(tree.children) - len(kept)
    root = Tree(ROOT, kept)

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if node.is_tag and node is not root:
            kind = non_word_kind(node.label, str(children[0]), has_id)
            if kind:
                tally[kind] += 1
            elif drop_lemmas:
                node = Tree(node.label, str(children[0]).rpartition("-")[0] or children)
            return [] if kind else [node]
        subtrees = [child for child in children if isinstance(child, Tree)]
        if len(subtrees) < len(children):
            word = next(child for child in children if isinstance(child, str))
            raise InputError(
                f"the word {word[:40]!r} under {node.label!r} has no tag of its own; "
                "each word must be written as (TAG word)"
            )
        if node is root:
            return [Tree(ROOT, subtrees)]
        if node.label == "CODE":
            tally["CODE nodes"] += 1
            return []
        if node.label and not node.children:
            raise InputError(f"({node.label[:40]}) is neither a phrase nor a (TAG word)")
        if not subtrees:
            tally["emptied phrases"] += 1
            return []
        if not node.label:
            tally["unlabelled brackets"] += 1
            return subtrees
        label = node.label if whole_labels else category(node.label)
        if label != node.label:
            tally["function tags"] += 1
        return [Tree(label, subtrees)]

    return with_standard_root(rebuild(root, replace)[0])


def _is_id(node: Tree | str) -> bool:
    return isinstance(node, Tree) and node.label == "ID" and node.is_tag


def non_word_kind(tag: str, word: str, has_id: bool) -> str | None:
    """Why a leaf is no word of the sentence, if it is not."""
    if tag == "CODE":
        return "CODE nodes"
    if tag == "-NONE-":
        return "empty elements"
    if word[0] != "*" and word != "0":
        return None
    # Treebanks with ID nodes write empty elements under any label. Elsewhere `*` is often a real
    # word, so only one that stands directly under a phrase label counts as empty.
    if has_id:
        is_empty = category(tag) not in _LITERAL_TAGS
    else:
        is_empty = category(tag) in _PHRASE_LABELS and _STARRED.fullmatch(word) is not None
    return "empty elements" if is_empty else None
