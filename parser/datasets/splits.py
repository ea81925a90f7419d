"""The training, dev and test data of a run, from files or from memory."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Unpack

from parser.datasets.corpus import Sentence, read_corpus, trees_of
from parser.datasets.overlap import TRAINING_DATA, files_apart, same_files
from parser.datasets.ptb import ptb_splits, read_ptb
from parser.errors import InputError
from parser.io.files import StrPath, display_name, find_files, peek_lines, read_lines
from parser.trees.constraints import PartialTree
from parser.trees.dependencies import Dependencies, by_head_rules
from parser.trees.formats.conll import read_dependencies
from parser.trees.formats.detection import conllu_files, is_treebank
from parser.trees.formats.partial import parse_partial
from parser.trees.formats.treebank import Reading, describe_removed, read_split, read_trees
from parser.trees.heads import HeadRules
from parser.trees.names import Names
from parser.trees.punctuation import USUAL, Keep
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

logger = logging.getLogger(__name__)

Paths = StrPath | Iterable[StrPath]
Source = Paths | Iterable[Tree] | Iterable[Dependencies] | Iterable[Sequence[str]]
Side = Paths | Iterable[Mapping[str, Any]]


class Data(NamedTuple):
    """What one run learns from and is scored on.

    Attributes:
        splits: `train`, `dev` and perhaps `test`.
        partial: Partly bracketed sentences, by file and line.
        sources: Where each split came from, in words that name no local path.
        tagged: The training trees with their function tags, if they were asked for.
        dev_is_gold: False if a model made the dev trees.
        keep: Whether an induced grammar's scores count punctuation.
    """

    splits: dict[str, list[Sentence]]
    partial: dict[str, PartialTree]
    sources: dict[str, str]
    tagged: Sequence[Tree] = ()
    dev_is_gold: bool = True
    keep: Keep = USUAL

    @property
    def dev_is_seen(self) -> bool:
        """Whether dev is mostly training data, so that its scores are training scores."""
        return self.sources.get("dev") == TRAINING_DATA


class Sources:
    """Where a run's data comes from. Several configs can read it, each in the form it needs."""

    def __init__(
        self,
        splits: Mapping[str, Source | None],
        ptb: StrPath | bool | None = None,
        partial: Paths = (),
        side: Side = (),
        **reading: Unpack[Reading],
    ) -> None:
        self._splits = {name: listed(name, x) for name, x in splits.items() if x is not None}
        self._ptb, self._reading = ptb, reading
        self.side, self.encoding = listed("side", side), reading.get("encoding")
        self._side_paths = self.side if _are_paths(self.side) else []
        if ptb and self._splits:
            raise InputError("--ptb sets all three splits; leave out --train, --dev and --test")
        named = {"partial": listed("partial", partial), **self._splits}
        self._paths = {name: items for name, items in named.items() if _are_paths(items)}
        if named["partial"] and "partial" not in self._paths:
            raise InputError("partial: expected the paths of files")
        if self.encoding and not (ptb or self._paths or self._side_paths):
            raise InputError("encoding is for files, and has no effect on data in memory")
        self._files = files_apart(self._paths)
        self._read: dict[object, Data] = {}

    @property
    def paths(self) -> list[StrPath]:
        """Every file, folder and glob that was given."""
        ptb = [] if isinstance(self._ptb, bool | None) else [self._ptb]
        return [
            *ptb,
            *self._side_paths,
            *(path for paths in self._paths.values() for path in paths),
        ]

    @property
    def has_training_set(self) -> bool:
        return bool(self._ptb) or "train" in self._splits

    def are_the_same(self, name: str, other: str) -> bool:
        """Whether two splits were given the same files."""
        return same_files(self._files.get(name, ()), self._files.get(other, ()))

    def read(self, takes_text: bool = False, heads: str | None = None) -> Data:
        """The splits as they were given. See `separate`.

        Args:
            takes_text: Whether the model learns from sentences, and needs no trees.
            heads: For a dependency parser, a file of head rules, or "" for Collins'.
        """
        if (form := (takes_text, heads)) not in self._read:
            rules = None if heads is None else HeadRules.load(heads)
            if partial := self.partial():
                counts = len(partial), sum(len(tree.rules) for tree in partial.values())
                logger.info("partial: %s lines, %s bracketed spans.", *map("{:,}".format, counts))
            items = {name: self._items(name, takes_text, rules) for name in self._splits}
            splits = {
                name: self._read_split(name, x, takes_text, rules) for name, x in items.items()
            }
            sources = {name: _describe(name, x) for name, x in items.items()}
            if self._ptb:
                for name, trees in read_ptb(self._ptb, **self._reading).items():
                    splits[name] = [_of_tree(tree, rules) for tree in trees]
                    whole = "NLTK's sample" if self._ptb is True else "the Penn Treebank"
                    sources[name] = f"the {name} part of {whole}"
            self._read[form] = Data(splits, partial, sources)
        return self._read[form]

    def trees(self, name: str, **reading: Unpack[Reading]) -> list[Tree]:
        """The trees of one split, if it was given. `reading` adds to the settings of all."""
        if name not in self._splits:
            return []
        other = copy(self)
        other._reading = self._reading | reading
        return trees_of(other._read_split(name, self._items(name, False, None), False, None))

    @cached_property
    def whole_training_trees(self) -> list[Tree]:
        """The training trees again, with their function tags; none if the labels were not cut."""
        if self._reading.get("whole_labels") or not self.has_training_set:
            return []
        reading = Reading(**{**self._reading, "whole_labels": True})
        if self._ptb:
            with ptb_splits(self._ptb) as files:
                return list(read_trees(*files["train"], **reading))
        items = self._items("train", False, None)
        if isinstance(items[0], Tree):
            lemmas = reading.get("drop_lemmas", False)
            trees = (clean(tree, drop_lemmas=lemmas, whole_labels=True) for tree in items)
            return [tree for tree in trees if tree.children]
        if not all(os.path.isfile(x) for path in items for x in find_files(path, [])):
            logger.info("A pipe is read only once; for function tags, use `spanwise extend`.")
            return []
        return list(read_trees(*items, **reading))

    def _items(self, name: str, takes_text: bool, heads: HeadRules | None) -> list[Any]:
        """A folder that lost files is read file by file, without those that a reader would skip."""
        if self._files.get(name) == self._paths.get(name):
            return self._splits[name]
        files, encoding = list(map(str, self._files[name])), self._reading.get("encoding")
        conllu = conllu_files(files)
        if heads and conllu:
            return list(conllu)
        others = [file for file in files if file not in conllu]
        trees = (
            file
            for file in others
            if not os.path.isfile(file) or is_treebank(peek_lines(file, encoding=encoding)[0])
        )
        kept = (others if takes_text else list(trees)) or files
        if skipped := [file for file in files if file not in kept]:
            logger.warning("%s: skipped files of another kind: %s.", name, ", ".join(skipped[:5]))
        return kept

    def partial(self, known: Names | None = None) -> dict[str, PartialTree]:
        """The partly bracketed sentences by file and line, read with a model's `known` names."""
        whole = self._reading.get("whole_labels", False)
        return {
            place: parse_partial(line, place, whole_labels=whole, known=known)
            for place, line in self._partial_lines.items()
        }

    @cached_property
    def _partial_lines(self) -> dict[str, str]:
        return {
            f"{display_name(file)}, line {number}": line
            for path in self._files.get("partial", ())
            for file in find_files(path)
            for number, line in enumerate(read_lines(file, encoding=self.encoding), 1)
        }

    def _read_split(
        self, name: str, items: list[Any], takes_text: bool, heads: HeadRules | None
    ) -> list[Sentence]:
        if not _are_paths(items):
            return self._from_memory(name, items, takes_text, heads)
        if takes_text:
            return read_text(name, items, **self._reading)
        if heads:
            return _read_dependencies(name, items, heads, self._reading)
        return list(map(Sentence.of_tree, read_split(name, items, **self._reading)))

    def _from_memory(
        self, name: str, items: list[Any], takes_text: bool, heads: HeadRules | None
    ) -> list[Sentence]:
        """Trees are cleaned as those of a file are, so that both give the same model."""
        sentences, removed = [], Counter[str]()
        for number, item in enumerate(items, 1):
            if isinstance(item, Tree):
                try:
                    tree = clean(
                        item,
                        removed,
                        drop_lemmas=self._reading.get("drop_lemmas", False),
                        whole_labels=self._reading.get("whole_labels", False),
                    )
                except InputError as error:
                    raise InputError(f"{name}, tree {number}: {error}") from None
                sentences += [_of_tree(tree, heads)] if tree.children else []
            elif heads and isinstance(item, Dependencies):
                sentences += [Sentence(item.words, None, item)] if item.words else []
            elif takes_text and _is_tokens(item):
                sentences += [Sentence.of_tokens(list(item))] if item else []
            else:
                other = " or a list of tokens" if takes_text else " or Dependencies" * bool(heads)
                is_nltk = type(item).__module__.startswith("nltk.")
                given = "NLTK's; use Tree.from_nltk" if is_nltk else f"{item!r:.60}"
                raise InputError(
                    f"{name}, item {number}: this model needs a Tree{other}, not {given}"
                )
        if not sentences:
            raise InputError(f"{name}: holds no sentence")
        logger.info(
            "%s: %s sentences. Removed %s.", name, f"{len(sentences):,}", describe_removed(removed)
        )
        return sentences


def read_text(name: str, paths: Sequence[StrPath], **reading: Unpack[Reading]) -> list[Sentence]:
    """Read the sentences of treebanks or of tokenised lines, and log their number under `name`."""
    sentences = list(read_corpus(paths, **reading))
    if not sentences:
        raise InputError(f"{', '.join(map(display_name, paths))}: holds no sentence")
    tokens = sum(len(sentence.tokens) for sentence in sentences)
    logger.info("%s: %s sentences, %s tokens.", name, f"{len(sentences):,}", f"{tokens:,}")
    return sentences


def listed(name: str, source: Source | Side) -> list[Any]:
    """The paths or the items of a source, which can then be read more than once."""
    if isinstance(source, str | os.PathLike | Tree):
        return [source]
    if not isinstance(source, Iterable):
        raise InputError(f"{name}: expected a path or an iterable, not {source!r:.60}")
    return list(source)


def _is_tokens(item: object) -> bool:
    return isinstance(item, list | tuple) and all(isinstance(x, str) and x for x in item)


def _of_tree(tree: Tree, heads: HeadRules | None) -> Sentence:
    if heads:
        return Sentence(tree.words, None, by_head_rules(tree, heads))
    return Sentence.of_tree(tree)


def _read_dependencies(
    name: str, paths: Sequence[StrPath], heads: HeadRules, reading: Reading
) -> list[Sentence]:
    removed: Counter[str] = Counter()
    entries = read_dependencies(paths, heads, removed, **reading)
    found = [entry.sentence for entry in entries if entry.sentence.words]
    if not found:
        raise InputError(f"{', '.join(map(display_name, paths))}: holds no sentence")
    logger.info(
        "%s: %s sentences, %d non-projective. Removed %s.",
        name,
        f"{len(found):,}",
        sum(not each.is_projective for each in found),
        describe_removed(removed),
    )
    return [Sentence(each.words, None, each) for each in found]


def _are_paths(items: Sequence[object]) -> bool:
    return bool(items) and all(isinstance(item, str | os.PathLike) for item in items)


def _describe(name: str, items: list[Any]) -> str:
    if not _are_paths(items):
        return f"the {name} data"
    files = [os.path.basename(display_name(x)) for path in items for x in find_files(path, [])]
    return (
        " and ".join(files) if len(files) < 3 else f"{files[0]} and {len(files) - 1:,} more files"
    )
