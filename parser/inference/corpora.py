"""Parsing files: the pipeline between a `Corpus` and results or text."""

import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import NamedTuple, TypedDict

from parser.errors import InputError
from parser.inference.detection import kind_of
from parser.inference.inputs import Tokenizer
from parser.inference.outputs import ParseResult, Writer, parse_result
from parser.inference.pipeline import Job, logged, run_job
from parser.inference.readers import Corpus
from parser.inference.sources import ModelSource
from parser.io.files import STDIN, StrPath, find_files
from parser.io.writing import check_output, check_outside, write_lines
from parser.search.request import Search, make_search
from parser.trees.drawing.svg import Picture, svg_document
from parser.trees.heads import COLLINS_RULES


class FileOptions(TypedDict, total=False):
    """The keywords of `make_request`, which `Parser.parse_files` describes."""

    input: str | None
    encoding: str | None
    shard: tuple[int, int] | None
    kbest: int | None
    samples: int | None
    seed: int | None
    function_tags: bool
    workers: int


class Request(NamedTuple):
    """What to parse, and how. `paths` are as the user gave them."""

    paths: Sequence[StrPath]
    corpus: Corpus
    search: Search
    workers: int


def make_request(
    paths: Sequence[StrPath],
    *,
    input: str | None = None,
    encoding: str | None = None,
    shard: tuple[int, int] | None = None,
    kbest: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    function_tags: bool = False,
    workers: int = 1,
) -> Request:
    """Check a user's arguments, and find the files."""
    search = make_search(kbest, samples, seed, function_tags=function_tags)
    corpus = Corpus(paths, input, encoding, shard)
    for path in paths if shard else ():
        _check_one_kind(path, corpus)
    return Request(paths, corpus, search, workers)


def _check_one_kind(path: StrPath, corpus: Corpus) -> None:
    """A shard that came through a pipe, as to `gzip`, can still end up among the input."""
    kinds: dict[str, str] = {}
    for file in set(find_files(path, [])).intersection(corpus.files):
        with suppress(InputError):  # The reader reports it, unless `--input` says what it is.
            if os.path.getsize(file):
                kinds[kind_of(file, corpus.encoding)] = file
    if len(kinds) > 1:
        found = " and ".join(f"{file} holds {kind}" for kind, file in sorted(kinds.items()))
        raise InputError(
            f"{found}. If one is another shard's output, the shards would not add up: move it "
            "away, or give a path or glob for each kind of file"
        )


def parse_corpus(model: ModelSource, request: Request) -> Iterator[ParseResult]:
    """A result for each sentence, lazily and in order. Bad inputs are logged as warnings."""
    _, corpus, search, workers = request
    job = Job(model.load, search, partial(parse_result, search.several))
    inputs = corpus.read(Tokenizer.of(model))
    outputs = run_job(job, inputs, workers, live=corpus.is_live, watch=model.watch)
    return chain.from_iterable(logged(chunk, Counter()) for chunk in outputs)


def write_corpus(
    model: ModelSource, request: Request, writer: Writer, out: StrPath, overwrite: bool = False
) -> int:
    """Write the parses to a file or to `-`. Returns the number of bad inputs, which are logged."""
    inputs, tally = [*request.paths, writer.heads, model.folder], Counter[str]()
    if request.corpus.shard:  # The other shards would count this one's output as sentences.
        check_outside(out, request.paths)
    check_output(out, overwrite=overwrite, inputs=inputs)
    pieces = _formatted(model, request, writer, tally)
    lines = _flushed(pieces) if out == STDIN else pieces
    write_lines(lines, out, overwrite=overwrite, inputs=inputs)
    return tally["bad"]


def _flushed(pieces: Iterator[str]) -> Iterator[str]:
    """Whoever writes the input may be waiting for the answer."""
    for piece in pieces:
        yield piece
        sys.stdout.flush()


def _formatted(
    model: ModelSource, request: Request, writer: Writer, tally: Counter[str]
) -> Iterator[str]:
    """The output, in pieces of whole lines that lack the last line end."""
    _, corpus, search, workers = request
    if search.function_tags and writer.format == "conllu":
        raise InputError("--function-tags are labels of phrases, which --format conllu lacks")
    if writer.format == "conllu" and not writer.heads and model.kind == "crf":
        COLLINS_RULES.check_model(model.language)  # Before its encoder is downloaded.
    has_captions = bool(search.several) and writer.format in ("svg", "latex")
    search = search._replace(probabilities=writer.format == "json" or has_captions)
    inputs = corpus.read(Tokenizer.of(model, writer.format in ("json", "conllu")))
    if writer.format == "svg":
        drawing = Job(model.load, search, partial(writer.picture, search.several))
        chunks = run_job(drawing, inputs, workers, watch=model.watch)
        return _one_image(each for chunk in chunks for each in logged(chunk, tally))
    job = Job(model.load, search, partial(writer.write, search.several), writer.check)
    outputs = run_job(job, inputs, workers, live=corpus.is_live, watch=model.watch)
    return ("\n".join(logged(chunk, tally)) for chunk in outputs if chunk)


def _one_image(trees: Iterator[Picture]) -> Iterator[str]:
    """If a damaged file ends the job, the trees before it still make a whole document."""
    first, errors = list(islice(trees, 1)), []

    def until_error() -> Iterator[Picture]:
        try:
            yield from chain(first, trees)
        except InputError as error:
            errors.append(error)

    yield from svg_document(until_error())
    if errors:
        raise errors[0]
