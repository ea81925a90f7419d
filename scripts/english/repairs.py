"""Reading MASC's and GUM's trees as published: markup goes, and words and tags are mended."""

import re
from collections import Counter

from english.nodes import Node
from parser.trees.transforms.cleaning import category
from parser.trees.tree import ROOT, Tree

_PHRASES = re.compile(
    "ADJP|ADVP|CONJP|EDITED|FRAG|INTJ|LST|NAC|NML|NP|NX|PP|PRN|PRT|QP|REF|RRC|S|SBARQ?|SINV|SQ|"
    "UCP|VP|WH(ADJP|ADVP|NP|PP)|X"
)
_KNOWN_TAGS = re.compile(
    r"CC|CD|DT|EX|FW|HYPH|IN|JJ[RS]?|LS|MD|NFP|NNP?S?|PDT|POS|PRP\$?|RB[RS]?|RP|SU|SYM|TO|UH|"
    r"""VB[DGNPZ]?|WDT|WP\$?|WRB|-[LR]RB-|``|''|[,.:$#"]"""
)
_TAGS = {
    "-LSB-": "-LRB-", "-RSB-": "-RRB-", "ADD": "NN", "AFX": "JJ", "BES": "VBZ", "GW": "NN",
    "HVS": "VBZ", "NP-SBJ": "NN", "PRO$": "PRP$", "XX": "SYM", "'": '"',
}  # fmt: skip
_BRACKETS = {
    "(": "(", "<bracket>": "[", "-LSB-": "[", "<curly>": "{", "{": "{",
    ")": ")", "<$$bracket>": "]", "-RSB-": "]", "<$$curly>": "}", "}": "}",
}  # fmt: skip
_SPELLINGS = [
    (re.compile(pattern), right)
    for pattern, right in (
        ("RSQUO", "\u2019"),
        ("&#39;", "'"),
        (r"\$\$", "/"),
        (r"(?<=^n)\?(?=t$)|^[?,](?=(s|re|ve|ll|d|m)$)", "'"),
        (r"(?<=\b[A-Z])_$|(?<=[A-Z])_(?=[A-Z](_|$))", ""),  # Spelled out in speech: `O_K`.
    )
]
_MID_SENTENCE = re.compile(r"[;:\u2013\u2014\u2026]|-+|\.\.+")
# A question mark stands for any character that was lost in encoding.
_DAMAGED = re.compile(r"\?\w|\w\?|^&\w\w|\ufffd")


class Unusable(Exception):
    """Why a tree is better left out than mended."""


def read(tree: Tree, counts: Counter[str]) -> Node:
    """Without empty elements or markup."""
    root = Node(ROOT, [node for child in tree.children for node in _nodes(child, counts)])
    if not root.children:
        raise Unusable("no words")
    _pair_quotes(root.leaves(), counts)
    return root


def _nodes(tree: Tree | str, counts: Counter[str]) -> list[Node]:
    if isinstance(tree, str):
        raise Unusable("a stray label")
    if tree.is_tag:
        return _leaf(tree.label, str(tree.children[0]), counts)
    label = category(tree.label)
    children = [] if label == "CODE" else [x for c in tree.children for x in _nodes(c, counts)]
    if not children or not label:
        return children
    if not _PHRASES.fullmatch(label):
        raise Unusable("program code" if label == "EQUA" else "a stray label")
    functions = "".join(re.findall("-[A-Z]+", tree.label[len(label) :]))
    node, first = Node(label, children, functions=functions), tree.children[0]
    # Only the empty elements tell "the fact 0 it fell" from the relative "the stone 0 I threw".
    node.is_complement = label == "S" or (
        label == "SBAR"
        and isinstance(first, Tree)
        and first.is_tag
        and first.words[0].lower() in ("0", "that", "whether")
    )
    return [node]


def _leaf(tag: str, word: str, counts: Counter[str]) -> list[Node]:
    if tag == "-NONE-":
        return []
    if tag == "CODE":
        counts["CODE brackets kept" if word in _BRACKETS else "markup dropped"] += 1
        if word not in _BRACKETS:
            return []
        tag = "-LRB-" if _BRACKETS[word] in "([{" else "-RRB-"
    mended = _BRACKETS.get(word, word)
    for pattern, right in _SPELLINGS:
        mended = pattern.sub(right, mended)
    if _DAMAGED.search(mended) or ("?" in mended and tag != "."):
        raise Unusable("a damaged word")
    own = _TAGS.get(tag) or _TAGS.get(category(tag), category(tag))
    if own in (",", ".", "NFP") and _MID_SENTENCE.fullmatch(mended):
        own = ":"
    elif own == "," and mended in (".", "!"):
        own = "."
    elif mended == '"':  # The first part of MASC tags most opening quotes as closing.
        own = '"'
    if not _KNOWN_TAGS.fullmatch(own):
        raise Unusable("a stray label")
    counts["words mended"] += mended != _BRACKETS.get(word, word)
    counts["tags changed"] += own != tag
    return [Node(own, word=mended)]


def _pair_quotes(leaves: list[Node], counts: Counter[str]) -> None:
    """MASC tags opening and closing quotes alike. A quotation may span sentences."""
    is_open: dict[bool, bool] = {}
    for at, leaf in enumerate(leaves):
        if leaf.label != '"':
            continue
        single = leaf.word in ("'", "`")
        if at == 0 or leaf.word[0] == "`":
            opens = True
        elif is_open.get(single) or all(x.label in '."' for x in leaves[at + 1 :]):
            opens = False
        else:
            # An odd number of them, and this one after punctuation: it opened earlier.
            left = sum(x.word == leaf.word for x in leaves[at:])
            ends_clause = leaves[at - 1].label in (",", ".")
            reports = at > 1 and leaves[at - 2].label.startswith("VB")
            opens = not (left % 2 and ends_clause and not reports and single not in is_open)
        is_open[single] = opens
        leaf.label = "``" if opens else "''"
        counts["quotes tagged"] += 1
