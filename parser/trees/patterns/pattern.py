"""`Pattern` and `Match`."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import compress
from typing import Any

from parser.errors import InputError
from parser.io.files import StrPath
from parser.trees.patterns.heads import HeadFinder
from parser.trees.patterns.index import TreeIndex
from parser.trees.patterns.matching import Matcher
from parser.trees.patterns.syntax import parse_pattern
from parser.trees.scored import ScoredTree
from parser.trees.tree import Tree


class Match:
    """One way in which a pattern fits a tree. Get it from `Pattern.finditer`.

    `match["name"]` is the node that the pattern names so, or None if it took no part in this match.
    `match.named` has the words, spans and offsets of those nodes too.

    >>> tree = Tree.from_string("(S (NP (DT The) (NN owl)) (VP (VBD flew)))")
    >>> match = next(Pattern("NP < NN=head").finditer(tree))
    >>> match.words, match.start, match.end, match["head"], match.named["head"].start
    (['The', 'owl'], 0, 2, <Tree (NN owl)>, 1)
    """

    __slots__ = ("_index", "_names", "_number", "_scored")

    def __init__(
        self,
        index: TreeIndex,
        number: int,
        names: Mapping[str, Any],
        scored: ScoredTree | None,
    ) -> None:
        self._index, self._number, self._names, self._scored = index, number, names, scored

    @property
    def node(self) -> Tree | str:
        """What the pattern's first node matched: a subtree, or a string if that is a word."""
        return self._index.nodes[self._number]

    @property
    def position(self) -> int:
        """The node's place among all nodes and words, parents first. The root's is 0."""
        return self._number

    def __getitem__(self, name: str) -> Tree | str | None:
        number: int | None = self._names[name]
        return None if number is None else self._index.nodes[number]

    @property
    def named(self) -> dict[str, "Match"]:
        """A `Match` for each named node that took part."""
        return {
            name: Match(self._index, number, {}, self._scored)
            for name, number in self._names.items()
            if number is not None
        }

    @property
    def start(self) -> int:
        """The place of the node's first word in `tree.words`."""
        return self._index.span(self._number)[0]

    @property
    def end(self) -> int:
        """The place after its last word."""
        return self._index.span(self._number)[1]

    @property
    def words(self) -> list[str]:
        """The node's words, with any empty elements."""
        return self._index.words[self.start : self.end]

    @property
    def start_char(self) -> int | None:
        """For a `ScoredTree`, where the node starts in the original text; otherwise None."""
        return self._scored.offsets[self.start][0] if self._scored and self.words else None

    @property
    def end_char(self) -> int | None:
        """For a `ScoredTree`, where the node ends in the original text; otherwise None."""
        return self._scored.offsets[self.end - 1][1] if self._scored and self.words else None

    @property
    def text(self) -> str:
        """For a `ScoredTree`, the node's original text; otherwise its words, joined by spaces."""
        start, end = self.start_char, self.end_char
        if not self._scored or start is None or end is None:
            return " ".join(self.words)
        shift = self._scored.offsets[0][0]
        return self._scored.text[start - shift : end - shift]

    def context(self) -> tuple[list[str], list[str]]:
        """The words of the sentence before the node, and those after it."""
        return self._index.words[: self.start], self._index.words[self.end :]

    def to_dict(self) -> dict[str, Any]:
        """The match as JSON data, as `spanwise treebank search --json` prints it."""
        named = {name: match._describe() for name, match in self.named.items()}
        return {**self._describe(), "named": named}

    def _describe(self) -> dict[str, Any]:
        keys = ["words", "start", "end"] + ["text", "start_char", "end_char"] * bool(self._scored)
        return {"node": str(self.node), **{key: getattr(self, key) for key in keys}}

    def __repr__(self) -> str:
        return f"<Match {self.start}-{self.end} {self.node}>"


class Pattern:
    """A pattern in the language of Tregex, ready to be matched against any number of trees.

    Args:
        text: The pattern, such as `"@NP < NN=head"`.
        heads: A file of head rules for the relations that end in `#`. The default is Collins'.

    Raises:
        InputError: If the pattern is malformed or too large. The message points at the place.

    >>> tree = Tree.from_string("(NP (NN barn) (NN owl))")
    >>> pattern = Pattern("NP < NN=noun")
    >>> [match["noun"] for match in pattern.finditer(tree)]
    [<Tree (NN barn)>, <Tree (NN owl)>]
    >>> pattern.count(tree), pattern.count(tree, distinct=True)
    (2, 1)
    """

    def __init__(self, text: str, *, heads: StrPath | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"a pattern is a string, not a {type(text).__name__}")
        self.text, self._heads = text, heads
        self._matcher = Matcher(parse_pattern(text), HeadFinder(heads))
        self._names = sorted(self._matcher.names)

    def finditer(self, tree: Tree | ScoredTree, *, distinct: bool = False) -> Iterator[Match]:
        """Find every way in which the pattern fits the tree, lazily.

        Args:
            tree: A tree; or a parser's prediction, whose matches have character offsets too.
            distinct: Give only the first match at each node, like Tregex's `-o`.

        Returns:
            The matches, parents before children and from left to right.
        """
        index, scored = _indexed(tree), tree if isinstance(tree, ScoredTree) else None
        ways = self._matcher.ways(exact=not distinct)
        for node in self._matcher.candidates(index):
            for bound, count in ways(index, node, {}):
                match = Match(index, node, {name: bound.get(name) for name in self._names}, scored)
                if distinct:
                    yield match
                    break
                for _ in range(count):
                    yield match

    def count(self, tree: Tree | ScoredTree, *, distinct: bool = False) -> int:
        """The number of matches that `finditer` would give, found without listing them."""
        counts = counts_by_node(self, _indexed(tree), exact=not distinct)
        return sum(map(bool, counts) if distinct else counts)

    def __repr__(self) -> str:
        return f"Pattern({self.text!r})"

    def __getstate__(self) -> tuple[str, StrPath | None]:
        return self.text, self._heads

    def __setstate__(self, state: tuple[str, StrPath | None]) -> None:
        Pattern.__init__(self, state[0], heads=state[1])


def _indexed(tree: Tree | ScoredTree) -> TreeIndex:
    plain = tree.tree if isinstance(tree, ScoredTree) else tree
    if not isinstance(plain, Tree):
        raise InputError(
            f"a pattern searches a spanwise Tree, not a {type(tree).__name__}; "
            "use Tree.from_string or Tree.from_nltk"
        )
    return TreeIndex(plain)


def counts_by_node(pattern: Pattern, index: TreeIndex, exact: bool) -> Iterator[int]:
    """The number of matches at each node that might have any; unless `exact`, only 0 or not."""
    count = pattern._matcher.count(exact)
    return (count(index, node, {}) for node in pattern._matcher.candidates(index))


_compiled = lru_cache(maxsize=64)(Pattern)


def search(tree: Tree, pattern: Pattern | str) -> list[Tree | str]:
    """The distinct nodes that the pattern matches, parents first and from left to right."""
    compiled = pattern if isinstance(pattern, Pattern) else _compiled(pattern)
    index = _indexed(tree)
    matched = compress(compiled._matcher.candidates(index), counts_by_node(compiled, index, False))
    return [index.nodes[node] for node in matched]
