"""The counts and depths of one tree, and the measures that follow from their totals."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from parser.corpus.complexity.units import LU_PATTERNS, count_units
from parser.errors import InputError
from parser.trees.english_only import EnglishOnly
from parser.trees.patterns import Match, Pattern
from parser.trees.patterns.index import TreeIndex
from parser.trees.scored import ScoredTree
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

Row = dict[str, Any]

COUNTS = ("W", *LU_PATTERNS)
_QUOTIENTS = ("C/S", "VP/T", "C/T", "DC/C", "DC/T", "T/S", "CT/T", "CP/T", "CP/C", "CN/T", "CN/C")
RATIOS = {"MLS": "W/S", "MLT": "W/T", "MLC": "W/C"} | {name: name for name in _QUOTIENTS}
DEPTHS = ("Yngve_mean", "Yngve_max", "Frazier_mean", "Frazier_max")
_CLAUSES = frozenset({"S", "SBAR", "SBARQ", "SINV", "SQ"})
_ANNOTATION = re.compile(
    r"(?<![A-Za-z])(ADV|BNF|CLF|CLR|DIR|DTV|EXT|HLN|LGS|LOC|MNR|NOM|PRD|SBJ|TMP|TPC|TTL|VOC)\b"
    r"|(?<=[A-Z])-(PRP|PUT)\b|-NONE-"
)
MEASURES = EnglishOnly(
    "the measures of complexity", "count your own patterns with `spanwise treebank search`"
)


class Totals(NamedTuple):
    """Of one sentence or many: `COUNTS` and then the user's; the depths' sums; their maxima."""

    counts: Sequence[int]
    sums: Sequence[float] = (0, 0)
    maxima: Sequence[float] = (0, 0)

    def plus(self, other: "Totals") -> "Totals":
        return Totals(
            [*map(int.__add__, self.counts, other.counts)],
            [a + b for a, b in zip(self.sums, other.sums, strict=True)],
            [*map(max, self.maxima, other.maxima)],
        )


class Meter:
    """Measures trees. With `function_tags`, the user's `patterns` see them as annotated."""

    def __init__(self, patterns: Mapping[str, Pattern], function_tags: bool) -> None:
        self.patterns, self.function_tags = patterns, function_tags
        self.columns = [*COUNTS, *RATIOS, *DEPTHS, *patterns]
        self.zero = Totals([0] * (len(COUNTS) + len(patterns)))
        if function_tags and not patterns:
            raise InputError("function tags matter only to your own patterns, and there are none")
        for name, pattern in patterns.items():
            if not function_tags and (found := _ANNOTATION.search(pattern.text)):
                raise InputError(
                    f"the pattern {name!r} asks for {found[0]}, but function tags and empty "
                    "elements are removed; keep them with --function-tags (function_tags=True)"
                )

    def totals(self, tree: Tree) -> Totals:
        """`tree` has words. It is clean, unless `function_tags` is set."""
        plain, annotated = self._indexes(tree)
        yngve, frazier = depths(plain)
        counts = [len(yngve), *count_units(plain)]
        counts += [len(_nodes(pattern, annotated)) for pattern in self.patterns.values()]
        maxima = max(yngve, default=0), max(frazier, default=0.0)
        return Totals(counts, (sum(yngve), sum(frazier)), maxima)

    def phrases(self, tree: Tree, scored: ScoredTree | None) -> Iterator[tuple[str, str, Match]]:
        """What `totals` counts: for each node the name of the count, and that of the pattern."""
        plain, annotated = self._indexes(tree, scored)
        for word in plain.word_nodes:
            if _is_word_tag(plain.labels[word - 1]):
                yield "W", "W", Match(plain, word - 1, {})
        own = {name: {name: pattern} for name, pattern in self.patterns.items()}
        for index, counts in ((plain, _lu_patterns()), (annotated, own)):
            for count, parts in counts.items():
                for name, pattern in parts.items():
                    for node, _ in _nodes(pattern, index):
                        yield count, name, Match(index, node, {})

    def row(self, totals: Totals | None) -> Row:
        """A value for each of `columns`. It is None with no `totals`, or where a divisor is 0."""
        row: Row = dict.fromkeys(self.columns)
        if totals is None:
            return row
        row.update(zip([*COUNTS, *self.patterns], totals.counts, strict=True))
        for name, ratio in RATIOS.items():
            dividend, divisor = (row[count] for count in ratio.split("/"))
            row[name] = dividend / divisor if divisor else None
        if words := row["W"]:
            (yngve, frazier), most = totals.sums, totals.maxima
            values = yngve / words, most[0], frazier / words, float(most[1])
            row.update(zip(DEPTHS, values, strict=True))
        return row

    def _indexes(self, tree: Tree, scored: ScoredTree | None = None) -> tuple[TreeIndex, TreeIndex]:
        given = TreeIndex(tree, scored=scored)
        MEASURES.check_tags(given.tags)
        return TreeIndex(clean(tree), scored=scored) if self.function_tags else given, given


def depths(index: TreeIndex) -> tuple[list[int], list[float]]:
    """The Yngve depth and the Frazier score of each word, in the tree without its punctuation."""
    labels, parents, nodes = index.labels, index.parents, index.nodes
    tags = [word - 1 for word in index.word_nodes if _is_word_tag(labels[word - 1])]
    # From the last word back: a node is reached after the sisters to its right.
    depth, children_seen = [-1] * len(nodes), [0] * len(nodes)
    depth[0] = 0
    for tag in reversed(tags):
        path, node = [], tag
        while depth[node] < 0:
            path.append(node)
            node = parents[node]
        for child in reversed(path):
            depth[child] = depth[node] + children_seen[node]
            children_seen[node] += 1
            node = child
    # A word scores for each phrase that it opens: those that start after the word before it.
    frazier, previous = [], 0
    for tag in tags:
        score, node = 0.0, parents[tag]
        while node > previous:
            score += 1.5 if labels[node] in _CLAUSES else 1
            node = parents[node]
        frazier.append(score)
        previous = tag
    return [depth[tag] for tag in tags], frazier


@lru_cache(maxsize=4096)
def _is_word_tag(tag: str | None) -> bool:
    return re.fullmatch(r"[A-Z]+\$?", tag or "") is not None


@cache
def _lu_patterns() -> dict[str, dict[str, Pattern]]:
    return {
        count: {name: Pattern(text) for name, text in parts.items()}
        for count, parts in LU_PATTERNS.items()
    }


def _nodes(pattern: Pattern, index: TreeIndex) -> list[tuple[int, int]]:
    return list(pattern._matcher.counts(index, False))
