"""Rules that bring MASC's and GUM's brackets to the convention of the Penn Treebank."""

from collections.abc import Iterator
from itertools import pairwise, takewhile

from english.nodes import Node
from english.repairs import Unusable
from english.tags import SMILEY

_CLAUSES = frozenset({"S", "SBARQ", "SINV", "SQ"})
_JOINERS = frozenset({"CC", "CONJP"})
_PUNCTUATION = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-"})
_ENDINGS = frozenset({".", "''", "SU"})
_WH_KINDS = frozenset({"ADJP", "ADVP", "NP", "PP"})
_PARTICIPLES = frozenset({"based", "compared"})
_FINITE = {"MD", "VBD", "VBP", "VBZ"}
# Tags that a phrase cannot have among its own words.
_STRANGERS = {
    "NP": _FINITE | {"VB"}, "ADJP": _FINITE, "ADVP": _FINITE | {"EX"}, "PP": _FINITE,
    "VP": {"NN", "NNS", "NNP", "JJ", "IN", "POS"},
}  # fmt: skip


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


def amounts_before_nouns(root: Node) -> Iterator[None]:
    """Money or a percentage that modifies a noun is an `ADJP`: `a (ADJP 7 %) rise`."""
    for node in root.phrases("NP"):
        parts = node.children
        for at, part in enumerate(parts):
            end = at + (1 if part.label == "QP" else 2)
            words = [leaf.word for x in parts[at:end] for leaf in x.leaves()]
            is_money = words[0] == "$" and node.labels[end - 1 : end] in (["CD"], ["QP"])
            is_share = part.label == "CD" and words[1:] == ["%"]
            if (is_money or is_share) and set(node.labels[end : end + 1]) & {"NN", "NNS", "JJ"}:
                node.adopt([*parts[:at], Node("ADJP", parts[at:end]), *parts[end:]])
                yield
                break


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
    """`$ 5`, one number, and the numbers of `pages 2 and 4` are no `QP`."""
    for node in root.phrases("QP"):
        numbers_noun = node.parent and node.parent.labels in (["NN", "QP"], ["NNS", "QP"])
        if node.labels in (["$", "CD"], ["CD"]) or numbers_noun:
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


def wh_phrases(root: Node) -> Iterator[None]:
    """GUM labels most relative and interrogative phrases `NP`, not `WHNP`."""
    for clause in root.phrases("SBAR", "SBARQ"):
        for node, after in pairwise(clause.children):
            if after.label not in ("S", "SQ", "VP") or node.label not in _WH_KINDS:
                continue
            leaf = next((x for x in node.leaves() if x.label.startswith("W")), None)
            path = leaf.path_below(clause) if leaf else []
            if path and all(x.label.removeprefix("WH") in _WH_KINDS for x in path):
                for each in path:
                    each.label = "WH" + each.label.removeprefix("WH")
                node.functions = ""
                if after.label == "VP":
                    after.wrap("SQ" if clause.label == "SBARQ" else "S")
                yield


def contradictions(root: Node) -> Iterator[None]:
    """People made GUM's tags. Brackets that a parser made against them are wrong."""
    for node in root.phrases():
        words = {x.label for x in node.children if x.word}
        if node.label in ("ADVP", "NP") and words == {"UH"} and len(node.children) == 1:
            node.label, node.functions = "INTJ", ""
            yield
        elif ("UH" in words and node.label != "INTJ") or words & _STRANGERS.get(node.label, set()):
            raise Unusable("brackets that contradict its tags")


def fragments(root: Node) -> Iterator[None]:
    """An adjective, a participle or a bare word is no whole sentence, but a `FRAG`."""
    top = root.children[0]
    if len(root.children) > 1 or top.word:
        is_marks = not any(letter.isalnum() for x in root.leaves() for letter in x.word)
        root.adopt([Node("X" if is_marks else "FRAG", root.children)])
    elif top.label in ("ADJP", "VP"):
        marks = list(takewhile(lambda x: x.label in _ENDINGS, reversed(top.children[1:])))
        is_order = "VB" in top.labels
        top.adopt(top.children[: len(top.children) - len(marks)])
        top.wrap("S" if is_order else "FRAG").adopt([top, *reversed(marks)])
    elif top.label == "S" and _without_marks(top) == ["VP"] and top.leaves()[0].label == "VBN":
        top.label, top.functions = "FRAG", ""
    else:
        return
    yield


def _without_marks(node: Node) -> list[str]:
    return [label for label in node.labels if label not in _PUNCTUATION]


def doubled_phrases(root: Node) -> Iterator[None]:
    """`(NP (ADJP too much))` and `(ADJP (ADJP enough))` are one phrase each."""
    for node in root.phrases("ADJP", "WHNP", "NP"):
        if node.labels == ["ADJP" if node.label == "NP" else node.label]:
            node.children[0].dissolve()
            yield


def small_clauses(root: Node) -> Iterator[None]:
    """MASC has `make (SINV sure that ...)`, in which nothing is inverted."""
    for node in root.phrases("SINV"):
        if node.labels[0] == "ADJP" and "VP" not in node.labels and node.is_under("VP"):
            node.label = "S"
            if node.labels == ["ADJP", "SBAR"]:
                node.children[0].take(node.children[1])
            yield


def participial_prepositions(root: Node) -> Iterator[None]:
    """`compared with` and `based on` head a `PP` where they modify a clause."""
    for node in root.phrases("S"):
        if node.labels == ["VP"] and node.is_under("S", "VP") and "ADV" in node.functions:
            phrase = node.children[0]
            if phrase.labels == ["VBN", "PP"] and phrase.children[0].word.lower() in _PARTICIPLES:
                node.replace(Node("PP", phrase.children))
                yield


def lone_words(root: Node) -> Iterator[None]:
    """`now` is no interjection, a smiley is no phrase, and `once` before a clause is `IN`."""
    for node in root.phrases("INTJ", "ADVP"):
        word = node.children[0].word.lower() if len(node.children) == 1 else ""
        if node.label == "INTJ" and word in ("now", "here", "anyway", "actually"):
            node.label, node.children[0].label = "ADVP", "RB"
        elif SMILEY.fullmatch(word) and node.parent is not root:
            node.dissolve()
        elif word == "once" and node.parent and node.parent.labels == ["ADVP", "S"]:
            node.children[0].label = "IN"
            node.dissolve()
        else:
            continue
        yield


def else_after_pronouns(root: Node) -> Iterator[None]:
    """`(NP (NP anyone) (ADJP else))`, where the sources have that, `ADVP`, or no inner phrase."""
    for node in root.phrases("NP"):
        last = node.children[-1]
        if [x.word.lower() for x in last.leaves()] != ["else"] or len(node.children) < 2:
            continue
        if node.labels[-2:] == ["NN", "RB"]:
            node.adopt([Node("NP", node.children[:-1]), Node("ADJP", [last])])
            yield
        elif last.label == "ADVP":
            last.label = "ADJP"
            yield
