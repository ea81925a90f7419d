"""A run's data as an induced grammar learns from it: kept words, given brackets and side data."""

from collections.abc import Sequence

from parser.datasets.corpus import Sentence
from parser.datasets.side import with_side_data
from parser.datasets.splits import Data, Sources
from parser.errors import InputError
from parser.trees.constraints import PartialTree
from parser.trees.kept import KeptSentence
from parser.trees.punctuation import Keep


def for_induction(data: Data, sources: Sources, keep: Keep, side: Sequence[str]) -> Data:
    """The partial trees join the training sentences. `side` names the side data to read."""
    splits = {name: [x.keeping(keep) for x in split] for name, split in data.splits.items()}
    marked = [_marked(tree, keep, place) for place, tree in data.partial.items() if tree.words]
    if data.partial and all(sentence.allowed is None for sentence in marked):
        raise InputError("--partial: no sentence has a bracket that rules out any tree")
    count, train = len(splits.get("train", ())), splits.get("train", []) + marked
    if side:
        train = with_side_data(train, sources.side, side, sources.encoding)
    splits["train"] = train[count:] + train[:count]  # Dev text may be taken from the end.
    return Data(splits, {}, {"train": "the partial trees"} | data.sources, keep=keep)


def _marked(tree: PartialTree, keep: Keep, place: str) -> Sentence:
    """Labels play no part, since the grammar makes its own."""
    sentence = Sentence.of_tokens(tree.words).keeping(keep)
    (seen := KeptSentence.of(tree, sentence.kept)).check(place)
    return sentence if (allowed := seen.allowed()).all() else sentence._replace(allowed=allowed)
