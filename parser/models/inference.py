"""Running a model over many sentences."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import torch

from parser.errors import InputError
from parser.models.base import Model, Prediction
from parser.nn.batching import plan_batches
from parser.settings import MAX_WORDS
from parser.trees.tree import ROOT, Tree

T = TypeVar("T")

_BATCH_TOKENS = 2000
# How many sentences of a stream are sorted by length together.
READ_AHEAD = 1000


def checked_words(tokens: Iterable[object], place: str) -> list[str]:
    """`tokens` as a list, if a model can parse them. `place` names the sentence in errors."""
    if not isinstance(tokens, Iterable):
        raise InputError(f"{place}: expected a string or a list of tokens, not {tokens!r}")
    words: list[str] = []
    for number, token in enumerate(tokens, 1):
        if not isinstance(token, str) or not token:
            raise InputError(f"{place}: token {number} must be a non-empty string, not {token!r}")
        if number > MAX_WORDS:
            raise InputError(f"{place}: more than {MAX_WORDS:,} words; split the sentence")
        words.append(str(token))
    return words


def in_batches(
    model: Model,
    function: Callable[[Sequence[Sequence[str]]], Sequence[T]],
    sentences: Sequence[Sequence[str]],
) -> list[T]:
    """One result a sentence, in order, from a `function` of the model that takes a batch."""
    results: dict[int, T] = {}
    device = next(model.parameters()).device
    with torch.inference_mode(), torch.autocast(device.type, enabled=False):
        for batch in plan_batches([model.size(words) for words in sentences], _BATCH_TOKENS):
            results.update(zip(batch, function([sentences[i] for i in batch]), strict=True))
    return [results[index] for index in range(len(sentences))]


def predict_all(model: Model, sentences: Sequence[Sequence[str]]) -> list[Prediction]:
    """One prediction a sentence, in order. An empty sentence gets a tree with no words."""
    found = iter(in_batches(model, model.predict, [words for words in sentences if words]))
    return [next(found) if words else Prediction(Tree(ROOT), []) for words in sentences]


def predict_stream(
    model: Model, sentences: Iterable[Sequence[str]], read_ahead: int = READ_AHEAD
) -> Iterator[Prediction]:
    """`predict_all`, lazily."""
    return in_chunks(lambda chunk: predict_all(model, chunk), sentences, read_ahead)


def in_chunks(
    function: Callable[[list[Sequence[str]]], Sequence[T]],
    sentences: Iterable[Sequence[str]],
    read_ahead: int = READ_AHEAD,
) -> Iterator[T]:
    """If `sentences` raises, the results so far come out first."""
    source = iter(sentences)
    while True:
        chunk: list[Sequence[str]] = []
        try:
            for _, words in zip(range(read_ahead), source, strict=False):
                chunk.append(words)
        except Exception:
            yield from function(chunk)
            raise
        yield from function(chunk)
        if len(chunk) < read_ahead:
            return


def reparse(model: Model, gold: Iterable[Tree]) -> Iterator[Tree]:
    """Parse the words of gold trees, for scoring. A sentence over the limit is a failed parse."""
    sentences = (words if len(words := tree.words) <= MAX_WORDS else [] for tree in gold)
    return (prediction.tree for prediction in predict_stream(model, sentences))
