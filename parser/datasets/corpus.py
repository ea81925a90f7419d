"""Reading sentences for a model that needs no trees, from text or from a treebank."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from parser.io.files import StrPath, display_name, peek_lines, split_fields
from parser.trees.dependencies import Dependencies
from parser.trees.formats.detection import is_treebank
from parser.trees.formats.treebank import Reading, bracketed_files, entries_of
from parser.trees.punctuation import Keep, kept_by_spelling, kept_by_tags
from parser.trees.tree import Tree

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Sentence(NamedTuple):
    """A sentence of a split, and the whole tree of either kind if there is one.

    Attributes:
        words: Those that an induced grammar sees, which are usually all but the punctuation.
        tokens: All of them, as they were given.
        kept: The position in `tokens` of each of `words`.
        allowed: By first and last word, the spans that its partial brackets leave, if it has any.
        side: Its side data, by name.
    """

    words: list[str]
    tree: Tree | None = None
    dependencies: Dependencies | None = None
    tokens: Sequence[str] = ()
    kept: Sequence[int] = ()
    allowed: "NDArray[np.bool_] | None" = None
    side: Mapping[str, Any] = {}

    @staticmethod
    def of_tree(tree: Tree) -> "Sentence":
        return Sentence([], tree, tokens=tree.words)._at(kept_by_tags(tree))

    @staticmethod
    def of_tokens(tokens: Sequence[str]) -> "Sentence":
        return Sentence([], tokens=tokens)._at(kept_by_spelling(tokens))

    def keeping(self, keep: Keep) -> "Sentence":
        """As a grammar with these settings sees it."""
        return self._at(range(len(self.tokens))) if keep.punctuation else self

    def _at(self, kept: Sequence[int]) -> "Sentence":
        return self._replace(words=[self.tokens[position] for position in kept], kept=kept)


def read_corpus(paths: Iterable[StrPath], **reading: Unpack[Reading]) -> Iterator[Sentence]:
    """Each file is a treebank, or has one tokenised sentence per line. Its content tells which."""
    for file in [file for path in paths for file in bracketed_files(path)]:
        head, lines = peek_lines(file, encoding=reading.get("encoding"))
        if is_treebank(head):
            trees = (entry.tree for entry in entries_of(lines, display_name(file), **reading))
            yield from (Sentence.of_tree(tree) for tree in trees if tree.children)
        else:
            yield from map(Sentence.of_tokens, filter(None, map(split_fields, lines)))


def trees_of(sentences: Iterable[Sentence]) -> list[Tree]:
    """The trees of the sentences that have one."""
    return [sentence.tree for sentence in sentences if sentence.tree]


def dependencies_of(sentences: Iterable[Sentence]) -> list[Dependencies]:
    """The dependencies of the sentences that have them."""
    return [sentence.dependencies for sentence in sentences if sentence.dependencies]
