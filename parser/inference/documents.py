"""Parsing many texts as one stream of sentences, and handing each text its own results."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from numbers import Real
from typing import Any, NamedTuple

from parser.errors import InputError
from parser.inference.inputs import Input, Tokenizer
from parser.inference.pipeline import Job, logged, run_job, scored_trees
from parser.inference.sources import ModelSource
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.scored import ScoredTree
from parser.trees.tree import Tree

# By name, so that pandas need not be imported.
_MISSING_TYPES = ("NoneType", "NAType", "NaTType")


class ParsedDocument(NamedTuple):
    """The result of `Parser.pipe` for one document.

    Attributes:
        id: The id that came with it, or else its position, from 0.
        text: The text as it was given, or None if there was none.
        sentences: A `ScoredTree` for each sentence, whose offsets are positions in `text`.
        error: What was wrong, or None. A sentence that could not be parsed has a fallback tree.
    """

    id: Any
    text: str | None
    sentences: list[ScoredTree]
    error: str | None

    @property
    def trees(self) -> list[Tree]:
        """The trees, without their confidences."""
        return [sentence.tree for sentence in self.sentences]


def parse_documents(
    model: ModelSource, documents: Any, search: Search, workers: int
) -> Iterator[ParsedDocument]:
    """A result for each document, lazily and in order. Bad ones are logged as warnings."""
    is_table = hasattr(documents, "columns")
    if is_table or isinstance(documents, str | bytes) or not isinstance(documents, Iterable):
        raise InputError(
            f"pipe takes many texts, such as a list or one column of a table, not a "
            f"{type(documents).__name__}; for one text, use predict_text"
        )
    tokenizer = Tokenizer.of(model)
    waiting: deque[tuple[Any, Any, int]] = deque()  # Each id and text, with its sentences' count.

    def inputs() -> Iterator[Input]:
        for key, text in _with_ids(documents):
            place = f"document {key}"
            found = list(tokenizer.read_text(text, f"{place}, ")) if isinstance(text, str) else []
            waiting.append((key, text, len(found)))
            # An empty sentence stands in for none, so that a run of such documents is read lazily.
            is_bad = not (isinstance(text, str) or _is_missing(text))
            problem = f"{place}: expected a string, not {type(text).__name__}" if is_bad else ""
            yield from found or [Input(place, PartialTree([], {}), problem=problem)]

    job = Job(model.load, search, scored_trees)
    outputs = chain.from_iterable(run_job(job, inputs(), workers, watch=model.watch))

    def results() -> Iterator[ParsedDocument]:
        for first in outputs:
            key, text, count = waiting.popleft()
            found = [first, *islice(outputs, max(0, count - 1))]
            sentences = [best for (best,) in logged(found, Counter())][:count]
            error = "; ".join(each.problem for each in found if each.problem) or None
            if isinstance(text, str):
                yield ParsedDocument(key, text, sentences, error)
            else:
                yield ParsedDocument(key, None, [], error or f"document {key}: the text is missing")

    return results()


def _with_ids(documents: Any) -> Iterator[tuple[Any, Any]]:
    given = documents.items() if hasattr(documents, "items") else documents
    for position, item in enumerate(given):
        yield item if isinstance(item, tuple) and len(item) == 2 else (position, item)


def _is_missing(value: object) -> bool:
    return type(value).__name__ in _MISSING_TYPES or (isinstance(value, Real) and value != value)
