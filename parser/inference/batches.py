"""Running a model over many sentences."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from numbers import Integral
from operator import attrgetter
from typing import Any, TypeVar

import torch

from parser.errors import InputError
from parser.io.limits import MAX_TREES, MAX_WORDS
from parser.models.base import Model, Prediction, Search
from parser.nn.batching import plan_batches
from parser.runtime.threads import in_threads
from parser.trees.constraints import PartialTree
from parser.trees.dependencies import Dependencies
from parser.trees.flat import Flat
from parser.trees.tree import ROOT, Tree

Item = TypeVar("Item")
Result = TypeVar("Result")

# A CPU is fastest when a batch's states fit in its cache.
_CPU_BATCH_TOKENS, _GPU_BATCH_TOKENS = 600, 5000
# How many sentences of a stream are sorted by length together.
READ_AHEAD = 1000


def in_batches(
    model: Model,
    function: Callable[[Sequence[Item]], Sequence[Result]],
    items: Sequence[Item],
    words: Callable[[Any], Sequence[str]] = lambda item: item,
) -> list[Result]:
    """One result an item, in order, from a `function` of the model that takes a batch."""
    device = model.device
    sizes = [model.size(words(item)) for item in items]

    def run(batch: list[int]) -> Sequence[Result]:
        with torch.inference_mode(), torch.autocast(device.type, enabled=False):
            return function([items[index] for index in batch])

    # A thread for each batch keeps all cores busy, also while Python builds the trees. The longest
    # sentences go first, so that no thread is left with them at the end.
    batches = plan_batches(sizes, _CPU_BATCH_TOKENS if device.type == "cpu" else _GPU_BATCH_TOKENS)[
        ::-1
    ]
    found = in_threads(run, batches) if device.type == "cpu" else map(run, batches)
    results = dict(zip(chain(*batches), chain(*found), strict=True))
    return [results[index] for index in range(len(items))]


def in_chunks(
    function: Callable[[list[Item]], Sequence[Result]],
    items: Iterable[Item],
    read_ahead: int = READ_AHEAD,
) -> Iterator[Result]:
    """Apply `function` lazily. If `items` raises, the results so far come out first."""
    source = iter(items)
    while True:
        chunk: list[Item] = []
        try:
            for _, item in zip(range(read_ahead), source, strict=False):
                chunk.append(item)
        except Exception:
            yield from function(chunk)
            raise
        yield from function(chunk)
        if len(chunk) < read_ahead:
            return


def checked_search(k_best: int = 0, samples: int = 0, seed: int | None = None) -> Search:
    """For several trees, with their probabilities. With no seed, samples differ each time."""
    count = k_best or samples
    if not (isinstance(count, Integral) and 1 <= count <= MAX_TREES):
        raise InputError(f"the number of trees must be from 1 to {MAX_TREES:,}, not {count!r}")
    return Search(k_best, samples, secrets.randbits(32) if seed is None else int(seed), True)


def search_stream(
    model: Model, sentences: Iterable[PartialTree], search: Search
) -> Iterator[list[Prediction]]:
    """The trees of each sentence, lazily and in order. An empty one gets a tree with no words."""
    empty = [Prediction(Tree(ROOT), [], 1.0 if "samples" in model.can else None)] * (
        search.samples or 1
    )

    def search_all(chunk: list[PartialTree]) -> list[list[Prediction]]:
        with_words = [sentence for sentence in chunk if sentence.words]
        found = iter(
            in_batches(model, lambda b: model.search(b, search), with_words, attrgetter("words"))
        )
        return [next(found) if sentence.words else empty for sentence in chunk]

    return in_chunks(
        search_all, sentences, max(1, READ_AHEAD // max(1, search.k_best, search.samples))
    )


def reparse(model: Model, gold: Iterable[Tree | Flat | Dependencies]) -> Iterator[Tree]:
    """Parse the words of gold trees, for scoring. A sentence over the limit is a failed parse."""
    sentences = (PartialTree(w if len(w := tree.words) <= MAX_WORDS else [], {}) for tree in gold)
    return (best.tree for (best,) in search_stream(model, sentences, Search()))
