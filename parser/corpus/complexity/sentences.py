"""Each sentence of some files, measured: trees as they are, and text once it is parsed."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from parser.corpus.complexity.measures import Meter, Row, Totals
from parser.errors import InputError
from parser.inference.detection import OpenInput, open_input
from parser.inference.inputs import Input, Origin, Tokenizer
from parser.inference.pipeline import Job, run_job
from parser.inference.readers import read_opened
from parser.inference.sources import ModelSource
from parser.io.files import display_name
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.formats.treebank import entries_of
from parser.trees.patterns import Match
from parser.trees.scored import scored_tree
from parser.trees.transforms.cleaning import MalformedTree, clean
from parser.trees.tree import Tree

if TYPE_CHECKING:
    from parser.models.base import Model, Prediction

PHRASE_COLUMNS = ("count", "pattern", "label", "start", "end", "start_char", "end_char", "text")


class Sentence(NamedTuple):
    """Every file and document gives at least one, which may have no `totals` or a `problem`."""

    file: str
    line: int | None = None
    id: Any = None
    document: str = ""  # In JSON Lines: the id, or else the line. Any other file is one document.
    text: str = ""
    totals: Totals | None = None
    phrases: Iterable[Row] = ()
    problem: str = ""


class Measurer(NamedTuple):
    """Measures one sentence, in this process or in a worker. `by` says what the rows will need."""

    meter: Meter
    by: str
    id_field: str

    def measured(self, place: Sentence, tree: Tree, given: Input | None = None) -> Sentence:
        source = given.source if given else None
        if self.by == "phrase":
            scored = scored_tree(tree, None, None, False, source) if source else None
            rows = [_phrase(*each) for each in self.meter.phrases(tree, scored)]
            return place._replace(totals=self.meter.zero, phrases=rows)
        text = ""
        if self.by == "sentence":
            text = " ".join(source.text.split() if source else clean(tree).words)
        return place._replace(text=text, totals=self.meter.totals(tree))

    def finish(self, _: "Model", given: Input, found: list["Prediction"]) -> Sentence:
        """A `Job.finish`."""
        origin, problem = given.origin, given.problem
        assert origin
        place = Sentence(origin.file, origin.line or None)
        if origin.fields and self.by != "file":
            name = json.loads(origin.fields).get(self.id_field)
            document = f"line {origin.line}" if name is None else json.dumps(name)
            place = place._replace(id=name, document=document)
        if given.sentence.words and found[0].is_fallback:
            problem = problem or f"{given.place}: the model has no parse for this sentence"
        if problem:
            return place._replace(text=" ".join(given.sentence.words)[:1000], problem=problem)
        return self.measured(place, found[0].tree, given) if given.sentence.words else place


def _phrase(count: str, pattern: str, match: Match) -> Row:
    place = match.start, match.end, match.start_char, match.end_char
    cells = count, pattern, getattr(match.node, "label", None), *place, " ".join(match.text.split())
    return dict(zip(PHRASE_COLUMNS, cells, strict=True))


def measure_files(
    files: Iterable[str],
    kind: str | None,
    encoding: str | None,
    measurer: Measurer,
    model: ModelSource,
    workers: int,
) -> Iterator[Sentence]:
    """In order. Text is batched across files, and the model is loaded only if there is some."""
    job = Job(model.load, Search(function_tags=measurer.meter.function_tags), measurer.finish)
    # "well-known" is one word with any model, or the choice of model would change every length.
    tokenizer = Tokenizer.of(model, measurer.by in ("sentence", "phrase"))._replace(hyphens=False)

    def opened(file: str) -> tuple[str, OpenInput | InputError]:
        try:
            return file, open_input(file, kind=kind, encoding=encoding)
        except InputError as error:
            return file, error

    is_text = False

    def needs_model(pair: tuple[str, OpenInput | InputError]) -> bool:
        """A file that does not open stays with those before it, and so splits no batch."""
        nonlocal is_text
        is_text = is_text if isinstance(pair[1], InputError) else pair[1].kind != "trees"
        return is_text

    for parses, run in groupby(map(opened, files), needs_model):
        if parses:
            inputs = chain.from_iterable(_inputs(*pair, tokenizer) for pair in run)
            outputs = run_job(job, inputs, workers, watch=model.watch)
            yield from (each.value for chunk in outputs for each in chunk)
        else:
            for file, found in run:
                yield from _trees(file, found, measurer)


def _inputs(file: str, found: OpenInput | InputError, tokenizer: Tokenizer) -> Iterator[Input]:
    nothing = Input(display_name(file), PartialTree([], {}), origin=Origin(file, 0))
    try:
        if isinstance(found, InputError):
            raise found
        inputs = read_opened(found, tokenizer)
        if found.kind == "jsonl":  # A line is a document, even if it has no field but its text.
            inputs = map(_with_fields, inputs)
        yield next(inputs, nothing)
        yield from inputs
    except InputError as error:
        yield nothing.refused(str(error))


def _with_fields(given: Input) -> Input:
    assert given.origin
    return given._replace(origin=given.origin._replace(fields=given.origin.fields or "{}"))


def _trees(file: str, found: OpenInput | InputError, measurer: Measurer) -> Iterator[Sentence]:
    raw, is_empty = measurer.meter.function_tags, True
    try:
        if isinstance(found, InputError):
            raise found
        for entry in entries_of(found.lines(), display_name(file), raw=raw):
            try:
                has_words = (clean(entry.tree) if raw else entry.tree).children
            except MalformedTree as error:
                raise InputError(f"{entry.file}, line {entry.line}: {error}") from None
            if has_words:
                is_empty = False
                yield measurer.measured(Sentence(file, entry.line), entry.tree)
    except InputError as error:
        yield Sentence(file, problem=str(error))
    else:
        if is_empty:
            yield Sentence(file)
