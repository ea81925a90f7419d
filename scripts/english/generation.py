"""Model-labelled trees from grammar.txt and lexicon.txt, with phrases from a treebank inside."""

import random
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path

from english.nodes import Node, from_short_form
from parser.trees import Tree

FORMS = {"VBZ": "s", "VBP": "p", "VBD": "d", "VBN": "n", "VBG": "g", "VB": "b"}
_SYMBOL = re.compile(r"\{([\w-]+)(?:\.(.))?\}")
_RANGE = re.compile(r"<(\d+)-(\d+)>")
_NUMBERS = {"NN": "s", "NNP": "s", "NNS": "p"}
_HELPERS = re.compile("am|is|are|was|were|be|been|being|do|does|did|have|has|had|having")
_LONGEST_PHRASE = 9


def _lines(name: str) -> Iterator[tuple[str, str]]:
    for line in (Path(__file__).parent / name).read_text().splitlines():
        if line and line[0] != "#":
            left, _, right = line.partition(" =")
            yield left, right


def _with_s(word: str) -> str:
    return re.sub(r"(?<=[^aeiou])y$", "ie", re.sub(r"(s|x|z|ch|sh)$", r"\1e", word)) + "s"


def verb_forms(entry: str) -> dict[str, str]:
    """By tag, for `walk`, `stop,stopped` or `take,took,taken`."""
    base, *given = entry.split(",")
    past = given[0] if given else re.sub(r"(?<=[^aeiou])y$", "i", base.removesuffix("e")) + "ed"
    stem = re.sub(r"(?<=[^e])e$", "", re.sub("ie$", "y", base))
    if past.endswith("ed") and past[:-3] == base:
        stem = past[:-2]
    elif given and re.fullmatch(r"([^aeiou]*|qu|beg|forg|ups)[aeiou][^aeiouwy]", base):
        stem = base + base[-1]
    present = "has" if base == "have" else _with_s(base)
    forms = (present, base, past, given[-1] if given else past, stem + "ing", base)
    return dict(zip(FORMS, forms, strict=True))


@cache
def verbs() -> dict[tuple[str, str], dict[str, str]]:
    """All forms of the lexicon's verbs, by one form and its tag."""
    entries = [
        x for left, right in _lines("lexicon.txt") if left[-2:] == "VB" for x in right.split()
    ]
    return {(word, tag): x for x in map(verb_forms, entries) for tag, word in x.items()}


def _short(node: Node) -> str:
    if node.word:
        return f"{node.word}/{node.label}"
    return f"({node.label} {' '.join(map(_short, node.children))})"


def _phrases(tree: Tree) -> Iterator[tuple[str, Node]]:
    """Short phrases that can stand in another sentence, each with its symbol."""
    root = Node.of(tree)
    first = root.leaves()[0]
    if first.label != "NNP" and first.word != "I":
        first.word = first.word.lower()
    for node in root.phrases("S", "NP", "VP", "ADJP"):
        above = {x.label for x in node.path_below(root)}
        if node.label == "S" and node.labels[-1] == "." and len(node.children) > 1:
            node.children[-1].replace()
        leaves, head = node.leaves(), node.children[0]
        # Under other phrases, one may have a gap.
        if len(leaves) > _LONGEST_PHRASE or not above <= {"S", "VP"}:
            continue
        if not all(x.word.replace("-", "").isalnum() and x.label != "UH" for x in leaves):
            continue
        if node.label == "S" and node.labels == ["NP", "VP"]:
            if node.children[1].labels[0] in ("VBZ", "VBP", "VBD", "MD") and not above:
                yield "S", node
        elif node.label == "NP" and node.is_under("S") and node.labels[-1] in _NUMBERS:
            if head.label in ("DT", "PRP$", "NNP"):
                yield f"NP.{_NUMBERS[node.labels[-1]]}", node
        elif node.label == "ADJP" and node.is_under("VP"):
            yield "ADJP", node
        elif node.label == "VP" and head.label in FORMS and not _HELPERS.fullmatch(head.word):
            if node.labels[1:2] == ["NP"] or (head.label != "VBN" and node.children[1:]):
                yield f"VP.{FORMS[head.label]}", node
            if node.labels[1:] in (["NP"], ["NP", "PP"]):
                gap = f"(VP {' '.join(_short(x) for x in node.children if x.label != 'NP')})"
                yield f"GAP.{FORMS[head.label]}", Node.of(from_short_form(gap)).children[0]


class Grammar:
    """`treebank` gives the phrases for the symbols in capitals."""

    def __init__(self, treebank: Iterable[Tree]) -> None:
        self.choices: dict[str, list[str]] = defaultdict(list)
        for symbol, right in _lines("grammar.txt"):
            self.choices[symbol] += right.split("|")
        for left, right in _lines("lexicon.txt"):
            for entry in right.split():
                self._add_word(*left.split(), entry=entry)
        found = ((symbol, _short(x)) for tree in treebank for symbol, x in _phrases(tree))
        for symbol, phrase in dict.fromkeys(found):
            self.choices[symbol].append(phrase)

    def _add_word(self, symbol: str, tag: str, *, entry: str) -> None:
        if tag == "VB":
            for own, word in verb_forms(entry).items():
                self.choices[f"{symbol}.{FORMS[own]}"].append(f"{word}/{own}")
        elif tag == "NN":
            singular, _, plural = entry.partition(",")
            self.choices[f"{symbol}.s"].append(f"{singular}/NN")
            self.choices[f"{symbol}.p"].append(f"{plural or _with_s(singular)}/NNS")
        else:
            self.choices[symbol].append(f"{entry}/{tag}")

    def _expand(self, symbol: str, form: str | None, rng: random.Random) -> str:
        form = form or rng.choice("ssp")
        text = rng.choice(self.choices.get(f"{symbol}.{form}") or self.choices[symbol])
        text = _RANGE.sub(lambda x: str(rng.randint(int(x[1]), int(x[2]))), text)
        return _SYMBOL.sub(lambda x: self._expand(x[1], form if x[2] == "#" else x[2], rng), text)

    def sentence(self, symbol: str, rng: random.Random) -> Node:
        root = Node.of(from_short_form(self._expand(symbol, None, rng)))
        for leaf, after in pairwise(root.leaves()):
            if leaf.word == "a" and re.match(r"[aeio]|u(?!ni|s|t)|ho(ur|n)|8", after.word.lower()):
                leaf.word = "an"
        return capitalised(root)


def capitalised(root: Node) -> Node:
    first = next(leaf for leaf in root.leaves() if leaf.label != "``")
    first.word = first.word[0].upper() + first.word[1:]
    return root
