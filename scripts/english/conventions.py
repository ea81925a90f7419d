"""MASC's and GUM's trees, in the convention of the Penn Treebank's Wall Street Journal."""

import random
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

from english.nodes import Node
from english.repairs import Unusable, read
from parser.trees.transforms.cleaning import category
from parser.trees.tree import Tree, rebuild

# A rule changes a tree in place, and yields once for each change.
Rule = Callable[[Node], Iterator[None]]

_CLAUSES = frozenset({"S", "SBARQ", "SINV", "SQ"})
_JOINERS = frozenset({"CC", "CONJP"})
_PUNCTUATION = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-"})


def speakers_and_references(root: Node) -> Iterator[None]:
    """`REF` is over a script's speaker, who is no part of the sentence, or over a citation."""
    for node in root.phrases("REF"):
        leaves, own = root.leaves(), node.leaves()
        rest, parent = leaves[len(own) :], node.parent
        if own[0] is leaves[0] and len(rest) > 1 and all(x.word.isupper() for x in own):
            node.replace()
            if rest[0].word == ":":
                rest[0].replace()
            if parent and parent.parent and _only_wraps(parent):
                parent.children[0].dissolve()
        elif all(child.word for child in node.children):
            node.label = "NP"
        else:
            node.dissolve()
        yield


def _only_wraps(node: Node) -> bool:
    return node.labels[:1] == [node.label] and _PUNCTUATION.issuperset(node.labels[1:])


def noun_phrase_insides(root: Node) -> Iterator[None]:
    """GUM has no `NML` and MASC has no `NX`."""
    for node in root.phrases("NML", "NX"):
        node.dissolve()
        yield


def preposition_to(root: Node) -> Iterator[None]:
    """Here alone the Journal is not followed: `IN` says more, and most of the data has it."""
    for node in root.phrases("PP", "WHPP"):
        for child in node.children:
            if child.label == "TO":
                child.label = "IN"
                yield


def leading_commas(root: Node) -> Iterator[None]:
    """The comma between two conjuncts belongs to neither."""
    for node in root.phrases():
        first, parent = node.children[0], node.parent
        if first.label == "," and node.label != "PRN" and parent is not root and node.children[1:]:
            node.adopt(node.children[1:])
            node.replace(first, node)
            yield


def partitives(root: Node) -> Iterator[None]:
    """`(NP (QP one of) the reasons)` is `(NP (NP one) (PP of (NP the reasons)))`."""
    for node in root.phrases("QP"):
        whole, last = node.parent, node.children[-1]
        if last.word.lower() != "of" or len(node.children) < 2:
            continue
        if not whole or whole.label not in ("NP", "WHNP") or whole.children[:-1][:1] != [node]:
            raise Unusable("an odd partitive")
        node.replace()
        # What follows "the reasons" modifies them, unless a comma or a conjunction parts them.
        while (above := whole.parent) and above.label == "NP" and above.children[0] is whole:
            if _JOINERS.union(",").intersection(above.labels):
                break
            whole = above
        amount = node.children[:-1]
        if len(amount) > 1 and amount[-1].label == "CD":
            amount = [Node("QP", amount)]
        part = amount[0] if [x.label for x in amount] == ["NP"] else Node(whole.label, amount)
        rest = whole.children[0] if whole.labels == ["NP"] else Node("NP", whole.children)
        whole.adopt([part, Node("PP" if whole.label == "NP" else "WHPP", [last, rest])])
        yield


def plain_amounts(root: Node) -> Iterator[None]:
    for node in root.phrases("QP"):
        if node.labels == ["$", "CD"]:
            node.dissolve()
            yield


def complements(root: Node) -> Iterator[None]:
    """A complement is its head's sister: `(ADJP able (S to go))`, `(NP a plan (S to go))`."""
    for node in root.phrases("ADJP", "ADVP", "NP"):
        if len(node.children) != 2 or node.children[0].label != node.label:
            continue
        head, other = node.children
        if node.label == "NP":
            fits = other.is_complement and head.labels[-1] in ("NN", "NNS")
        else:
            # A comparison is adjoined in the Journal too.
            compares = other.leaves()[0].word.lower() in ("than", "as")
            graded = head.leaves()[0].word.lower() in ("so", "too") and other.label == "SBAR"
            fits = other.label in ("PP", "S", "SBAR") and not compares and not graded
        if fits and head.children[-1].word:
            head.dissolve()
            yield


def stacked_modifiers(root: Node) -> Iterator[None]:
    """A noun's modifiers are sisters: `(NP NP PP SBAR)`, not `(NP (NP NP PP) SBAR)`."""
    for node in root.phrases("NP"):
        if node.labels in (["NP", "PP"], ["NP", "SBAR"], ["NP", "VP"]):
            inner = node.children[0].labels
            if inner[0] == "NP" and set(inner[1:]) == {"PP"}:
                node.children[0].dissolve()
                yield


def conjunctions_with_adverbs(root: Node) -> Iterator[None]:
    for node in root.phrases("CONJP"):
        if node.labels == ["CC", "RB"] and node.children[1].word.lower() not in ("not", "also"):
            node.replace(node.children[0], Node("ADVP", node.children[1:]))
            yield


def joined_clauses(root: Node) -> Iterator[None]:
    """Clauses of different kinds make an `S`."""
    for node in root.phrases("UCP"):
        parts = {x.label for x in node.children if not x.word and x.label != "CONJP"}
        if parts & _CLAUSES and parts <= _CLAUSES | {"FRAG", "INTJ"}:
            node.label = "S"
            yield


def parentheticals(root: Node) -> Iterator[None]:
    """A `PRN` holds its own brackets, dashes or commas, and an appositive is none."""
    leaves = root.leaves()
    for node in root.phrases("PRN"):
        own, parent = node.leaves(), node.parent
        if own[0].label in ("-LRB-", ",", ":") or not parent or parent is root:
            continue
        start, end = leaves.index(own[0]), leaves.index(own[-1]) + 1
        before = leaves[start - 1] if start else Node("")
        after = leaves[end] if end < len(leaves) else Node("")
        if before.label == "," and node.labels == ["NP"] and parent.label == "NP":
            _close_noun_phrase(parent, before)
            node.dissolve()
        elif before.label == "-LRB-" or (before.label in (",", ":") and before.word not in ":;"):
            closes = after.label == ("-RRB-" if before.label == "-LRB-" else before.label)
            if (before.label == "," and not closes) or _in_parenthetical(before):
                continue
            node.take(before, first=True)
            if closes:
                node.take(after)
            if parent.label == "NP" and parent.children[-1] is node:
                _close_noun_phrase(parent, node)
        else:
            continue
        yield


def _in_parenthetical(leaf: Node) -> bool:
    return bool(leaf.parent and leaf.parent.label == "PRN" and leaf.parent.children[-1] is leaf)


def _close_noun_phrase(phrase: Node, child: Node) -> None:
    """Bare words before `child` become the noun phrase to which it is adjoined."""
    at = phrase.children.index(child) if child in phrase.children else 0
    if at and phrase.children[at - 1].label.startswith(("NN", "CD")):
        phrase.adopt([Node("NP", phrase.children[:at]), *phrase.children[at:]])


def closing_brackets(root: Node) -> Iterator[None]:
    """Brackets around whole phrases make a `PRN`, wherever MASC hung the closing one."""
    leaves, opened = root.leaves(), []
    for at, leaf in enumerate(leaves):
        if leaf.label == "-LRB-":
            opened.append(leaf)
        elif leaf.label == "-RRB-" and opened:
            first = opened.pop()
            parent = first.parent
            if not parent or parent is root or parent.label in ("PRN", "LST"):
                continue
            if leaf.parent is not parent:
                if parent.leaves()[-1] is not leaves[at - 1]:
                    continue
                parent.take(leaf)
                yield
            start, end = parent.children.index(first), parent.children.index(leaf) + 1
            inside = parent.children[start:end]
            is_aside = any(x.label in ("NP", "PP", "FRAG", "S") for x in inside)
            follows = start and parent.labels[start - 1] not in _JOINERS | {"IN"}
            if follows and first.word == "(" and is_aside and parent.label not in _CLAUSES:
                aside = Node("PRN", inside)
                parent.adopt([*parent.children[:start], aside, *parent.children[end:]])
                if parent.label == "NP" and parent.children[-1] is aside:
                    _close_noun_phrase(parent, aside)
                yield


def closing_commas(root: Node) -> Iterator[None]:
    """The comma that closes an appositive or a relative clause is inside the noun phrase."""
    for parent in root.phrases("VP", *_CLAUSES):
        for node, comma in list(pairwise(parent.children)):
            if comma.label != "," or node.label != "NP":
                continue
            while node.label in ("NP", "PP") and not _is_left_open(node):
                node = node.children[-1]
            if node.label == "NP":
                node.take(comma)
                yield


def _is_left_open(node: Node) -> bool:
    labels = [label for label in node.labels if label not in ("``", "''")]
    return (
        node.label == labels[0] == "NP"
        and "," in labels[1:-1]
        and labels[-1] not in _PUNCTUATION
        and not _JOINERS.intersection(labels)
    )


RULES: tuple[Rule, ...] = (
    noun_phrase_insides, preposition_to, leading_commas, parentheticals, closing_commas,
)  # fmt: skip
# The second and third parts of MASC were bracketed by later guidelines than the first.
LATER_MASC_RULES: tuple[Rule, ...] = (
    speakers_and_references, noun_phrase_insides, preposition_to, leading_commas, plain_amounts,
    complements, partitives, stacked_modifiers, conjunctions_with_adverbs, joined_clauses,
    parentheticals, closing_brackets, closing_commas,
)  # fmt: skip


def convert(
    tree: Tree,
    rules: tuple[Rule, ...] = RULES,
    *,
    function_tags: bool = False,
    counts: Counter[str] | None = None,
) -> Tree | None:
    """`tree` is as published. `None` if it is beyond repair. Changes are added to `counts`."""
    tally: Counter[str] = Counter() if counts is None else counts
    own: Counter[str] = Counter()
    try:
        root = read(tree, own)
        for rule in rules:
            own[rule.__name__] += sum(1 for _ in rule(root))
    except Unusable as cause:
        tally[f"left out for {cause}"] += 1
        return None
    tally.update(+own)
    return root.to_tree(function_tags)


def join_hyphens(tree: Tree, rng: random.Random, share: float) -> Tree:
    """In a `share` of trees, write `well - known` as one word, as many users' tokens have it."""
    if "HYPH" not in tree.tags or rng.random() >= share:
        return tree

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        nodes: list[Tree] = []
        for child in children:
            if isinstance(child, str):
                return [node]
            nodes.append(child)
            last = nodes[-3:]
            if len(last) == 3 and last[1].label == "HYPH" and all(each.is_tag for each in last):
                is_adjective = category(node.label) == "ADJP" or last[0].label == "JJ"
                tag = "JJ" if is_adjective else last[2].label
                nodes[-3:] = [Tree(tag, "".join(each.words[0] for each in last))]
        # A phrase that is now one word is only a modifier.
        if len(nodes) == 1 < len(children) and node.label in ("ADJP", "QP"):
            return nodes
        return [Tree(node.label, nodes)]

    return rebuild(tree, replace)[0]
