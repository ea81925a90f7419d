"""Reading the trees that are scored, from files or from memory."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from parser.errors import InputError
from parser.io.files import StrPath, display_name, find_files, read_lines
from parser.trees.dependencies import Dependencies, by_head_rules
from parser.trees.flat import Flat, FlatEntry, flat_entries, read_flat
from parser.trees.formats.conll import Entry, is_conllu, read_dependencies
from parser.trees.formats.treebank import Reading, bracketed_files, describe_removed, read_files
from parser.trees.formats.untagged import read_untagged
from parser.trees.heads import HeadRules
from parser.trees.scored import ScoredTree
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

logger = logging.getLogger(__name__)

Trees = StrPath | Iterable[Tree | ScoredTree | Dependencies] | Iterable[StrPath]


class Source(NamedTuple):
    """The gold side or a predicted side: either paths, or trees in memory."""

    name: str
    paths: list[StrPath]
    trees: list[Tree | Dependencies]
    reading: Reading

    @staticmethod
    def of(given: Trees, name: str, reading: Reading) -> "Source":
        """Check what the caller gave. `name` stands for trees in memory, in messages."""
        is_one = isinstance(given, str | os.PathLike | Tree | ScoredTree | Dependencies)
        items = list(given) if isinstance(given, Iterable) and not is_one else [given]
        paths = [item for item in items if isinstance(item, str | os.PathLike)]
        if paths and len(paths) == len(items):
            if (
                isinstance(first := paths[0], str)
                and first[:1] == "("
                and not os.path.exists(first)
            ):
                raise InputError(f"{name}: a string is a path; read a tree with Tree.from_string")
            return Source(", ".join(map(display_name, paths)), paths, [], reading)
        trees = []
        for number, item in enumerate(items, 1):
            tree = item.tree if isinstance(item, ScoredTree) else item
            if not isinstance(tree, Tree | Dependencies):
                kind = f"{type(tree).__module__}.{type(tree).__name__}".removeprefix("builtins.")
                raise InputError(f"{name}, tree {number}: expected a spanwise Tree, not {kind}")
            trees.append(tree)
        return Source(name, [], trees, reading)

    def has_dependencies(self) -> bool:
        """Whether this is CoNLL-U or `Dependencies`. A missing file is an `InputError`."""
        in_files = [all(map(is_conllu, find_files(path))) for path in self.paths]
        return any(in_files) or any(isinstance(tree, Dependencies) for tree in self.trees)

    def phrases(self, removed: Counter[str] | None = None) -> list[FlatEntry]:
        """The clean trees, and the blank lines between them."""
        entries = [x for path in self.paths for x in read_flat(path, removed, **self.reading)]
        for number, tree in self._cleaned(removed):
            if isinstance(tree, Dependencies):
                raise InputError(f"{self.name}: holds dependencies, not phrases")
            entries.append(FlatEntry(Flat.of(tree), self.name, number, "tree"))
        return entries

    def gold_phrases(self) -> list[FlatEntry]:
        """The clean trees, of which at least one must have words. What was removed is logged."""
        removed: Counter[str] = Counter()
        gold = [entry for entry in self.phrases(removed) if entry.tree]
        if not (trees := with_words(gold)):
            raise InputError(f"{self.name}: holds no tree with words")
        removed["trees with no words"] = len(gold) - len(trees)
        logger.info("Removed from the gold trees: %s.", describe_removed(+removed))
        return gold

    def interpretations(self) -> list[Iterator[FlatEntry]]:
        """Lazy readings of the same text: with tags, with labels only, and with neither."""
        if not self.paths:
            return [iter(self.phrases())]
        encoding = self.reading.get("encoding")
        files = [file for path in self.paths for file in bracketed_files(path)]
        texts = {file: list(read_lines(file, encoding=encoding)) for file in files}

        def tagged(file: str) -> list[FlatEntry]:
            return flat_entries(texts[file], display_name(file), Counter(), **self.reading)

        def untagged(has_labels: bool) -> Iterator[FlatEntry]:
            for file, lines in texts.items():
                yield from read_untagged(lines, display_name(file), has_labels)

        return [read_files(self.paths, tagged, None), untagged(True), untagged(False)]

    def dependencies(self, heads: HeadRules) -> list[Entry]:
        """The dependency trees. Phrases are converted by `heads`."""
        entries = list(read_dependencies(self.paths, heads, **self.reading))
        for number, tree in self._cleaned(None):
            sentence = by_head_rules(tree, heads) if isinstance(tree, Tree) else tree
            entries.append(Entry(sentence, f"{self.name}, tree {number}"))
        return entries

    def _cleaned(self, removed: Counter[str] | None) -> Iterator[tuple[int, Tree | Dependencies]]:
        lemmas, whole = (bool(self.reading.get(key)) for key in ("drop_lemmas", "whole_labels"))
        for number, tree in enumerate(self.trees, 1):
            try:
                if isinstance(tree, Tree):
                    tree = clean(tree, removed, drop_lemmas=lemmas, whole_labels=whole)
            except InputError as error:
                raise InputError(f"{self.name}, tree {number}: {error}") from None
            yield number, tree


def with_words(entries: Iterable[FlatEntry]) -> list[Flat]:
    """The trees that have words."""
    return [entry.tree for entry in entries if entry.tree and entry.tree.words]
