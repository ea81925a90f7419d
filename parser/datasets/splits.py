"""The training, dev and test data of a run, from files or from memory."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

from parser.datasets.corpus import Sentence, read_corpus, trees_of
from parser.datasets.ptb import ptb_splits, read_ptb
from parser.errors import InputError
from parser.io.files import STDIN, StrPath, display_name, find_files
from parser.trees.constraints import PartialTree, read_partial
from parser.trees.dependencies import Dependencies, by_head_rules
from parser.trees.formats.conll import read_dependencies
from parser.trees.formats.treebank import Reading, describe_removed, read_split, read_trees
from parser.trees.heads import HeadRules
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

logger = logging.getLogger(__name__)

Paths = StrPath | Iterable[StrPath]
Source = Paths | Iterable[Tree] | Iterable[Dependencies] | Iterable[Sequence[str]]

_HELD_OUT_SHARE = 0.05


class Data(NamedTuple):
    """The splits `train`, `dev` and perhaps `test`; and partial trees, by file and line."""

    splits: dict[str, list[Sentence]]
    partial: dict[str, PartialTree]


class Sources:
    """Where a run's data comes from. Several configs can read it, each in the form it needs."""

    def __init__(
        self,
        splits: Mapping[str, Source | None],
        ptb: StrPath | bool | None = None,
        partial: Paths = (),
        **reading: Unpack[Reading],
    ) -> None:
        self._splits = {name: _listed(name, x) for name, x in splits.items() if x is not None}
        self._ptb, self._partial, self._reading = ptb, _listed("partial", partial), reading
        self._read: dict[object, Data] = {}
        if ptb and self._splits:
            raise InputError("--ptb sets all three splits; leave out --train, --dev and --test")
        if not ptb and "train" not in self._splits:
            raise InputError("give the training trees with --train PATH, or use --ptb")

    def read(self, takes_text: bool, heads: str | None) -> Data:
        """The data. With no dev split, the end of the training data is held out.

        Args:
            takes_text: Whether the model learns from sentences, and needs no trees.
            heads: For a dependency parser, a file of head rules, or "" for Collins'.
        """
        if (form := (takes_text, heads)) not in self._read:
            rules = None if heads is None else HeadRules.load(heads)
            partial = self._read_partial()
            splits = {
                name: self._read_split(name, items, takes_text, rules)
                for name, items in self._splits.items()
            } or {
                name: [_of_tree(tree, rules) for tree in trees]
                for name, trees in read_ptb(self._ptb or True, **self._reading).items()
            }
            if "dev" not in splits:
                splits |= _hold_out(splits["train"], "sentences" if takes_text else "trees")
            self._read[form] = Data(splits, partial)
        return self._read[form]

    def training_trees(self, name: str) -> list[Tree]:
        """All the trees of `train`, with none held out. `name` stands for them in messages."""
        return trees_of(self._read_split(name, self._splits["train"], False, None))

    def whole_training_trees(self) -> list[Tree]:
        """The training trees again, with their function tags; none if the labels were not cut."""
        if self._reading.get("whole_labels"):
            return []
        reading = Reading(**{**self._reading, "whole_labels": True})
        if self._ptb:
            with ptb_splits(self._ptb) as files:
                return list(read_trees(*files["train"], **reading))
        items = self._splits["train"]
        if isinstance(items[0], Tree):
            lemmas = reading.get("drop_lemmas", False)
            trees = (clean(tree, drop_lemmas=lemmas, whole_labels=True) for tree in items)
            return [tree for tree in trees if tree.children]
        if any(x == STDIN or not os.path.isfile(x) for path in items for x in find_files(path)):
            logger.info("A pipe is read only once; for function tags, use `spanwise extend`.")
            return []
        return list(read_trees(*items, **reading))

    def _read_partial(self) -> dict[str, PartialTree]:
        encoding, whole = self._reading.get("encoding"), self._reading.get("whole_labels", False)
        found: dict[str, PartialTree] = {}
        for path in self._partial:
            found.update(read_partial(path, encoding=encoding, whole_labels=whole))
        if self._partial:
            spans = sum(len(tree.rules) for tree in found.values())
            logger.info("partial: %s lines, %s bracketed spans.", f"{len(found):,}", f"{spans:,}")
        return found

    def _read_split(
        self, name: str, items: list[Any], takes_text: bool, heads: HeadRules | None
    ) -> list[Sentence]:
        if not items or not all(isinstance(item, str | os.PathLike) for item in items):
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
    words = sum(len(sentence.words) for sentence in sentences)
    logger.info(
        "%s: %s sentences, %s words without punctuation.", name, f"{len(sentences):,}", f"{words:,}"
    )
    return sentences


def _listed(name: str, source: Source) -> list[Any]:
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


def _hold_out(whole: list[Sentence], kind: str) -> dict[str, list[Sentence]]:
    if count := int(_HELD_OUT_SHARE * len(whole)):
        logger.info("No --dev: the last %d training %s are held out for it.", count, kind)
        return {"train": whole[:-count], "dev": whole[-count:]}
    logger.warning(
        "No --dev, and too few %s to hold out: dev scores are on the training %s.", kind, kind
    )
    return {"dev": whole}
