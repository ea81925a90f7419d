"""Parsing files: the pipeline between a `Corpus` and results or text."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

from parser.errors import InputError
from parser.inference.inputs import Tokenizer
from parser.inference.outputs import ParseResult, Writer, parse_result
from parser.inference.pipeline import Job, Output, Value, run_job
from parser.inference.readers import Corpus
from parser.io.files import StrPath
from parser.io.storage import MODEL, find_model
from parser.search.request import Search
from parser.trees.formats.drawing import svg_document
from parser.trees.tree import Tree

if TYPE_CHECKING:
    from parser.models.base import Model

logger = logging.getLogger(__name__)


class ModelSource(NamedTuple):
    """How to get a model in any process, and what the reader of raw text must know of it."""

    load: Callable[[], "Model"]
    splits_hyphens: bool

    @classmethod
    def saved(cls, name: StrPath | None, load: Callable[[StrPath], "Model"]) -> "ModelSource":
        """For a saved model, which `load` opens from its folder. This imports no torch."""
        folder = find_model(name)
        data = MODEL.read_manifest(folder).get("vocabularies")
        hyphens = isinstance(data, dict) and bool(data.get("splits_hyphens"))
        return cls(partial(load, folder), hyphens)


def parse_corpus(
    model: ModelSource, corpus: Corpus, search: Search, workers: int = 1
) -> Iterator[ParseResult]:
    """A result for each sentence, lazily and in order. Bad inputs are logged as warnings."""
    job = Job(model.load, search, partial(parse_result, search.several))
    inputs = corpus.read(Tokenizer(model.splits_hyphens))
    outputs = run_job(job, inputs, workers, live=corpus.is_live)
    return chain.from_iterable(_logged(chunk, Counter()) for chunk in outputs)


def format_corpus(
    model: ModelSource,
    corpus: Corpus,
    search: Search,
    writer: Writer,
    workers: int,
    tally: Counter[str],
) -> Iterator[str]:
    """The output for a corpus, in pieces of whole lines that lack the last line end.

    Bad inputs are logged as warnings, and counted in `tally["bad"]`.
    """
    if search.function_tags and writer.format == "conllu":
        raise InputError("--function-tags are labels of phrases, which --format conllu lacks")
    search = search._replace(probabilities=writer.format == "json")
    inputs = corpus.read(Tokenizer(model.splits_hyphens, writer.format in ("json", "conllu")))
    if writer.format == "svg":
        trees = run_job(Job(model.load, search, writer.shown), inputs, workers)
        return _one_image(tree for chunk in trees for tree in chain(*_logged(chunk, tally)))
    job = Job(model.load, search, partial(writer.write, search.several))
    outputs = run_job(job, inputs, workers, live=corpus.is_live)
    return ("\n".join(_logged(chunk, tally)) for chunk in outputs if chunk)


def _logged(outputs: list[Output[Value]], tally: Counter[str]) -> Iterator[Value]:
    for value, problem, fallback_at in outputs:
        tally["bad"] += bool(problem)
        if problem or fallback_at:
            logger.warning("%s", problem or f"{fallback_at}: no parse, so its tree is a fallback")
        yield value


def _one_image(trees: Iterator[Tree]) -> Iterator[str]:
    """If a damaged file ends the job, the trees before it still make a whole document."""
    first, errors = list(islice(trees, 1)), []

    def until_error() -> Iterator[Tree]:
        try:
            yield from chain(first, trees)
        except InputError as error:
            errors.append(error)

    yield from svg_document(until_error())
    if errors:
        raise errors[0]
