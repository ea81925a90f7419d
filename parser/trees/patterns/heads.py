"""The head of a phrase, for the relations that end in `#`."""

from functools import cached_property, lru_cache

from parser.io.files import StrPath
from parser.trees.heads import COLLINS_RULES, HeadRules
from parser.trees.nodes import ROOT
from parser.trees.patterns.index import WRAPPER, TreeIndex
from parser.trees.patterns.labels import basic_category

_PUNCTUATION = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-"})


class HeadFinder:
    """A user's head rules as they are; or else Collins', applied as Tregex applies them.

    There, unlike in our conversion to dependencies, a phrase that no rule fits takes its outermost
    child even if that is punctuation, and a head moves to the earlier conjunct only if a rule
    chose it and no punctuation stands before the conjunction.
    """

    def __init__(self, path: StrPath | None = None) -> None:
        self._given = HeadRules.load(path) if path else None
        self._place = lru_cache(maxsize=8192)(self._find)

    @cached_property
    def _collins(self) -> tuple[HeadRules, dict[str, list[str]]]:
        lines = [line for line in HeadRules.load().lines if line.strip() and line[0] not in "%#"]
        return HeadRules(lines, "Collins' rules"), {x.split()[0]: x.split()[1:] for x in lines}

    def head(self, tree: TreeIndex, node: int) -> list[int]:
        """The child that heads `node`, if it has children."""
        if not (self._given or COLLINS_RULES in tree.memo):
            COLLINS_RULES.check_tags(tree.tags)
            tree.memo[COLLINS_RULES] = True
        children = tree.children(node)
        if len(children) < 2:
            return children
        labels = tree.labels
        return [children[self._place(labels[node], *[labels[child] for child in children])]]

    def _find(self, parent: str | None, *annotated: str | None) -> int:
        label = ROOT if parent is WRAPPER else basic_category(parent)
        children = list(map(basic_category, annotated))
        if self._given:
            return self._given.find(label, children)
        rules, named = self._collins
        place = rules.find(label, children)
        is_later_conjunct = (
            place >= 2
            and children[place] in named.get(label, ())
            and children[place - 1] in ("CC", "CONJP")
            and children[place - 2] not in _PUNCTUATION
        )
        return place - 2 if is_later_conjunct else place
