"""Sorting a parser's errors into the kinds of Kummerfeld et al. (2012), by Penn Treebank labels."""

from collections import Counter
from collections.abc import Iterable
from itertools import compress
from typing import Any, NamedTuple

from parser.metrics.counts import counted_brackets, percent
from parser.metrics.params import Params
from parser.metrics.repairs import Edit, Node, repairs
from parser.metrics.scoring import Pair
from parser.metrics.summary import format_table
from parser.trees.english_only import EnglishOnly
from parser.trees.flat import Bracket, Flat

ERROR_KINDS = EnglishOnly("the kinds of --errors", "--report shows the worst sentences")
PP, NP, VP = "PP attachment", "NP attachment", "VP attachment"
CLAUSE, MODIFIER = "Clause attachment", "Modifier attachment"
COORDINATION, NP_INTERNAL = "Coordination", "NP-internal structure"
UNARY, X_OVER_X, SINGLE_WORD = "Unary", "X-over-X unary", "Single-word phrase"
LABEL, OTHER, UNSORTED = "Different label", "Other", "Failed or hopeless parse"
STRAY = "Outside the sentence"
KINDS = (
    PP,
    NP,
    VP,
    CLAUSE,
    MODIFIER,
    COORDINATION,
    NP_INTERNAL,
    UNARY,
    X_OVER_X,
    SINGLE_WORD,
    LABEL,
    OTHER,
)

_CLAUSES = {"S", "SINV", "SBAR"}
_MOVED = (
    (PP, {"PP"}),
    (NP, {"NP"}),
    (VP, {"VP"}),
    (CLAUSE, _CLAUSES),
    (MODIFIER, {"RB", "ADVP", "ADJP"}),
)
# The search for edits is cubic in the wrong brackets of a sentence.
_HOPELESS = 150


class Judged(NamedTuple):
    """A sentence, with the kind and the cost of each of its errors."""

    pair: Pair
    errors: list[tuple[str, int]]
    place: str


def sentence_errors(pair: Pair, params: Params, sorts: bool = True) -> list[tuple[str, int]]:
    """Each error's kind and cost. The costs add up to the wrong and the missing brackets.

    Without `sorts`, the wrong brackets are one error.
    """
    gold, predicted, strays = pair.gold, pair.predicted, [(STRAY, 1)] * len(pair.strays)
    kept = [tag not in params.deleted for tag in gold.tags]

    def brackets(tree: Flat) -> list[Bracket]:
        found = counted_brackets(tree.spans, kept, params)
        return [(params.common_label(label), start, end) for label, start, end in found]

    right, given = brackets(gold), brackets(predicted)
    wrong = (Counter(right) - Counter(given)).total() + (Counter(given) - Counter(right)).total()
    if wrong > _HOPELESS or (wrong and not (sorts and predicted.words)):
        return [(UNSORTED, wrong), *strays]
    if not wrong:
        return strays
    tags = list(compress(gold.tags, kept))
    return [(_kind(edit), cost) for edit, cost in repairs(right, given, tags)] + strays


def _kind(edit: Edit) -> str:
    node = edit.node
    if edit.kind == "move":
        return _kind_of_move(edit)
    if len(node.children) == 1 and not node.children[0].children:
        return SINGLE_WORD
    if edit.kind == "relabel":
        return LABEL
    assert node.parent
    labels = [child.label for child in node.children]
    if len(labels) == 1 or (edit.kind == "remove" and len(node.parent.children) == 1):
        is_repeated = [node.label] == labels or (
            len(labels) > 1 and node.label == node.parent.label
        )
        return X_OVER_X if is_repeated else UNARY
    later = set(labels[1:])
    follower = [sibling.label for sibling in node.parent.children if sibling.start == node.end]
    tests = (
        (COORDINATION, node.label == "UCP" or follower == ["CC"]),
        (PP, "PP" in later),
        (CLAUSE, later & _CLAUSES),
        (NP_INTERNAL, node.parent.label == "NP" and not any(c.children for c in node.children)),
        (MODIFIER, (later | {node.label}) & {"ADVP", "ADJP"}),
        (NP_INTERNAL if node.label == "NP" else COORDINATION, set(labels) == {node.label}),
    )
    return next((kind for kind, holds in tests if holds), OTHER)


def _kind_of_move(edit: Edit) -> str:
    assert edit.target
    first, last = edit.run[0], edit.run[-1]
    around: list[Node] = [*edit.node.children, *edit.target.children]
    beside = [node for node in around if node.end == first.start or node.start == last.end]
    if any(node.label == "CC" for node in (first, last, *beside)):
        return COORDINATION
    moved = {node.label for node in edit.run}
    is_internal = {edit.node.label, edit.target.label} <= {"NP", "QP"}
    return next(
        (kind for kind, labels in _MOVED if labels & moved), NP_INTERNAL if is_internal else OTHER
    )


def summarise_errors(sentences: Iterable[list[tuple[str, int]]]) -> dict[str, dict[str, float]]:
    """By kind, costliest first."""
    errors: Counter[str] = Counter()
    costs = Counter(dict.fromkeys(KINDS, 0))
    for kind, cost in (error for errors in sentences for error in errors):
        errors[kind] += 1
        costs[kind] += cost
    return {
        kind: {"errors": errors[kind], "brackets": cost, "share": percent(cost, costs.total())}
        for kind, cost in costs.most_common()
    }


def format_errors(kinds: dict[str, Any]) -> str:
    """The result of `summarise_errors` as a table of text."""
    rows = [
        [k, str(row["errors"]), str(row["brackets"]), f"{row['share']:.1f}"]
        for k, row in kinds.items()
    ]
    return format_table([["Kind of error", "Errors", "Brackets", "Share"], *rows])
