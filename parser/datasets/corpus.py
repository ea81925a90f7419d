"""Reading sentences for a model that needs no trees, from text or from a treebank."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Unpack

from parser.io.files import StrPath, display_name, peek_lines, split_fields
from parser.trees.dependencies import Dependencies
from parser.trees.formats.detection import is_treebank
from parser.trees.formats.treebank import Reading, bracketed_files, entries_of
from parser.trees.punctuation import kept_by_spelling, words_by_tags
from parser.trees.tree import Tree


class Sentence(NamedTuple):
    """The words without their punctuation, and the whole tree of either kind if there is one."""

    words: list[str]
    tree: Tree | None = None
    dependencies: Dependencies | None = None

    @staticmethod
    def of_tree(tree: Tree) -> "Sentence":
        return Sentence(words_by_tags(tree), tree)

    @staticmethod
    def of_tokens(tokens: list[str]) -> "Sentence":
        return Sentence([tokens[position] for position in kept_by_spelling(tokens)])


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
