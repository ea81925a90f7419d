"""Padding batches to a few shapes, since a CUDA graph serves only one. It changes no loss."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from parser.models.induced.batches import TextBatch
from parser.models.induced.pcfg import Pcfg
from parser.models.supervised.crf.model import CrfModel, SpanTargets
from parser.models.supervised.tagging import IGNORED, TreeBatch
from parser.nn.encoder.embeddings import Spellings
from parser.nn.encoder.sentences import Words

Shape = dict[str, int]

MAX_SHAPES = 12
# These count the items of a whole batch. They get room for batches that the plan did not see.
_TOTALS = ("spans", "characters", "spellings", "places")
_ROOM = 1.15
_PIECES_STEP = 8  # Attention kernels are compiled anew for lengths that are no multiple of this.


def can_pad(model: nn.Module) -> bool:
    """Not for a loss of the user's, which might count the padding, or for the user's inputs."""
    base: Any = Pcfg if isinstance(model, Pcfg) else CrfModel
    names = "collate", "forward", "tree_targets", "tree_loss"
    is_own = any(getattr(type(model), x, None) is not getattr(base, x, None) for x in names)
    inputs = model.encoder.inputs.values() if isinstance(model, CrfModel) else ()
    return not is_own and all(type(each).__module__.startswith("parser.") for each in inputs)


def shape_of(batch: TreeBatch | TextBatch, model: Any) -> Shape:
    """The least that `batch` can be padded to. The compiler treats a size of 1 apart."""
    count, width = (batch.ids if isinstance(batch, TextBatch) else batch.tags).shape
    shape = {"sentences": count, "words": width}
    if isinstance(batch, TreeBatch):
        shape["spans"] = len(batch.targets.chains)
        # One more word takes the spare characters, and one more column the spare pieces.
        if spellings := batch.words.inputs.get("characters"):
            shape |= {"characters": len(spellings.windows), "spellings": len(spellings.starts) + 1}
        if pieces := batch.words.inputs.get("pretrained"):
            (windows, length), reader = pieces.ids.shape, model.encoder.inputs["pretrained"]
            most = reader.capacity + len(reader.splitter.prefix) + len(reader.splitter.suffix)
            shape |= {"words": width + 1, "windows": windows, "places": len(pieces.places)}
            shape["pieces"] = min(most, length + -length % _PIECES_STEP)
    return {name: max(2, size) for name, size in shape.items()}


def _cost(shape: Shape) -> int:
    return shape["sentences"] * shape["words"] + shape.get("windows", 0) * shape.get("pieces", 0)


def plan_shapes(sample: Sequence[Shape]) -> list[Shape]:
    """At most `MAX_SHAPES` shapes, cheapest first, with room for each of `sample`.

    Of the groups of like length, those two are joined again and again that add the least padding.
    """
    Group = tuple[Shape, int]

    def joined(first: Group, second: Group) -> Group:
        shape = {name: max(size, second[0][name]) for name, size in first[0].items()}
        return shape, first[1] + second[1]

    def waste(pair: tuple[Group, Group]) -> int:
        whole, *parts = (_cost(shape) * count for shape, count in (joined(*pair), *pair))
        return whole - sum(parts)

    ordered = sorted(sample, key=lambda x: (x.get("pieces", x["words"]), x["sentences"]))
    groups = [(shape, 1) for shape in ordered]
    wastes = list(map(waste, pairwise(groups)))
    while len(groups) > MAX_SHAPES or 0 in wastes:
        at = wastes.index(min(wastes))
        groups[at : at + 2] = [joined(*groups[at : at + 2])]
        near = slice(max(0, at - 1), at + 2)
        wastes[near] = map(waste, pairwise(groups[near]))
    shapes = [
        {name: int(size * _ROOM) if name in _TOTALS else size for name, size in shape.items()}
        for shape, _ in groups
    ]
    return sorted(shapes, key=_cost)


def first_fit(shapes: Sequence[Shape], least: Shape) -> Shape | None:
    """The first of `shapes` that has room for `least`."""
    return next((x for x in shapes if all(size <= x[name] for name, size in least.items())), None)


def pad(batch: TreeBatch | TextBatch, shape: Shape) -> TreeBatch | TextBatch:
    """A spare row is a text of no words, or a sentence of one word, whose one tree is certain."""
    count, width = shape["sentences"], shape["words"]
    if isinstance(batch, TextBatch):
        focus = None if batch.focus is None else _grown(batch.focus, count, width, width)
        return TextBatch(_grown(batch.ids, count, width), _grown(batch.lengths, count), focus)
    inputs = {name: _pad_input(each, shape) for name, each in batch.words.inputs.items()}
    cells, chains = batch.targets
    return batch._replace(
        words=Words(inputs, _grown(batch.words.lengths, count, fill=1), ()),
        tags=_grown(batch.tags, count, width, fill=IGNORED),
        targets=SpanTargets(
            _grown(cells, shape["spans"]), _grown(chains, shape["spans"], fill=IGNORED)
        ),
    )


def _pad_input(given: Any, shape: Shape) -> Any:
    by_word = shape["sentences"], shape["words"]
    if isinstance(given, Tensor):
        return _grown(given, *by_word)
    if isinstance(given, Spellings):
        return Spellings(
            _grown(given.windows, shape["characters"]),
            _grown(given.starts, shape["spellings"], fill=len(given.windows)),
            _grown(given.words, *by_word),
        )
    by_piece, length = (shape["windows"], shape["pieces"]), given.ids.shape[1]
    mask = _grown(given.mask, *by_piece)
    mask[:, 0] = 1  # Attention to nothing is not a number.
    places = given.places // length * shape["pieces"] + given.places % length
    # A spare word has no pieces, so it starts where the next sentence does.
    starts = _grown(given.starts, *by_word, fill=len(places))
    starts[: len(given.starts) - 1, given.starts.shape[1] :] = given.starts[1:, :1]
    return type(given)(_grown(given.ids, *by_piece), mask, _grown(places, shape["places"]), starts)


def _grown(tensor: Tensor, *sizes: int, fill: int = 0) -> Tensor:
    """`tensor` with `fill` after its end, up to these sizes of its first dimensions."""
    grown = torch.full(
        (*sizes, *tensor.shape[len(sizes) :]), fill, dtype=tensor.dtype, device="cpu"
    )
    grown[tuple(map(slice, tensor.shape))] = tensor
    return grown
