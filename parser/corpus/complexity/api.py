"""`complexity`: a table of measures, with a row for each file, document, sentence or phrase."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from parser.corpus.complexity.measures import COUNTS, DEPTHS, MEASURES, RATIOS, Meter, Row, Totals
from parser.corpus.complexity.sentences import PHRASE_COLUMNS, Measurer, Sentence, measure_files
from parser.errors import InputError
from parser.inference.detection import kind_of
from parser.inference.readers import READERS
from parser.inference.sources import ModelSource
from parser.io.files import StrPath, checked_encoding, display_name, find_files
from parser.runtime.garbage import no_garbage_collection
from parser.trees.patterns import Pattern
from parser.trees.patterns.lists import read_patterns
from parser.trees.scored import ScoredTree
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import Tree

if TYPE_CHECKING:
    from parser.api import Parser
    from parser.models.base import Model

logger = logging.getLogger(__name__)

Patterns = StrPath | Mapping[str, Pattern | str] | None
# The columns that say where a row is from.
PLACES = {
    "file": ("file",),
    "document": ("file", "line", "id"),
    "sentence": ("file", "line", "id", "sentence", "text"),
    "phrase": ("file", "line", "id", "sentence"),
}
EMPTY = "holds no sentence"
# So many sentences of English have a verb phrase among them.
_ENOUGH = 20


def complexity(
    *paths: StrPath,
    by: str = "file",
    id_field: str | None = None,
    patterns: Patterns = None,
    function_tags: bool = False,
    model: "Parser | StrPath | None" = None,
    device: str = "auto",
    overrides: Mapping[str, object] | None = None,
    workers: int = 1,
    input: str | None = None,
    encoding: str | None = None,
) -> Iterator[Row]:
    """Measure the syntactic complexity of texts or trees, as `spanwise complexity` does.

    Args:
        paths: Files, folders or globs; `-` is standard input. Text is parsed, and trees are
            measured as they are.
        by: What a row stands for: a `"file"`, a `"document"` of JSON Lines, a `"sentence"`, or a
            `"phrase"` that was counted.
        id_field: The field that names a document, if it is not `"id"`.
        patterns: More columns: a file of named patterns, or patterns by name. Each counts nodes.
        function_tags: Let those patterns see function tags, and a treebank's empty elements.
        model: What parses the text: a `Parser`, or a name as for `Parser.load`.
        device: As for `Parser.load`.
        overrides: As for `Parser.load`.
        workers: The number of processes to parse in.
        input: What the files hold, as for `Parser.parse_files`. By default it is recognised.
        encoding: By default UTF-8. A byte-order mark wins.

    Returns:
        An iterator of dictionaries with the same keys, which `pandas.DataFrame` takes. A file that
        is empty, or cannot be read in full, has the cause under `"error"`.

    Raises:
        InputError: A path names nothing, or a pattern, the model or another argument is wrong.

    Example:
        ```python
        table = pandas.DataFrame(spanwise.complexity("essays/"))
        ```
    """
    if not (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        raise InputError("give one or more paths, each as an argument of its own")
    if by not in PLACES:
        raise InputError(f"rows are by {', '.join(PLACES)}, not by {by!r}")
    if input is not None and input not in READERS:
        raise InputError(f"the kinds of input are {', '.join(READERS)}, not {input!r}")
    if id_field is not None and by == "file":
        raise InputError("a row for a whole file has no id; give --by document (by='document')")
    encoding = encoding and checked_encoding(encoding)
    measurer = Measurer(_meter(patterns, function_tags), by, id_field or "id")
    files = list(dict.fromkeys(file for path in paths for file in find_files(path)))
    is_set_up = model is not None or device != "auto" or overrides or workers != 1
    if is_set_up and all(_holds_trees(file, input, encoding) for file in files):
        raise InputError("trees are measured as they are, so they need no model, device or workers")
    source = _source(model, device, overrides)
    MEASURES.check_model(source.language)
    sentences = measure_files(files, input, encoding, measurer, source, workers)
    sentences = _watched(sentences, measurer, needs_ids=id_field is not None)
    return (_by_part if by in ("sentence", "phrase") else _by_whole)(sentences, measurer)


def measure_trees(
    trees: Iterable[Tree | ScoredTree], *, patterns: Patterns = None, function_tags: bool = False
) -> Row:
    """The counts and measures of one text, from its trees. The arguments are `complexity`'s.

    >>> row = measure_trees([Tree.from_string("(S (NP (PRP It)) (VP (VBD rained)) (. .))")])
    >>> row["W"], row["C"], row["MLT"], row["Yngve_mean"]
    (2, 1, 2.0, 0.5)
    """
    meter = _meter(patterns, function_tags)
    totals = meter.zero
    for given in [trees] if isinstance(trees, Tree | ScoredTree) else trees:
        tree = given.tree if isinstance(given, ScoredTree) else given
        if not isinstance(tree, Tree):
            raise InputError(f"expected trees, not a {type(tree).__name__}; parse the text first")
        if (plain := clean(tree)).children:
            totals = totals.plus(meter.totals(tree if function_tags else plain))
    return meter.row(totals)


def _meter(patterns: Patterns, function_tags: bool) -> Meter:
    given = read_patterns(patterns) if isinstance(patterns, str | os.PathLike) else patterns or {}
    for name in given:
        if name in (*COUNTS, *RATIOS, *DEPTHS, *PLACES["sentence"], "error"):
            raise InputError(f"the table has a column {name!r} already; rename that pattern")
    compiled = {name: x if isinstance(x, Pattern) else Pattern(x) for name, x in given.items()}
    return Meter(compiled, function_tags)


def _holds_trees(file: str, kind: str | None, encoding: str | None) -> bool:
    try:
        return (kind or (os.path.isfile(file) and kind_of(file, encoding))) == "trees"
    except InputError:
        return False


def _source(
    model: "Parser | StrPath | None", device: str, overrides: Mapping[str, object] | None
) -> ModelSource:
    if model is None or isinstance(model, str | os.PathLike):
        load = partial(_load, device=device, overrides=overrides)
        return ModelSource.saved(model, load, overrides)
    if device != "auto" or overrides:
        raise InputError("this Parser is loaded already; give device and overrides to Parser.load")
    return model._source()


def _load(folder: StrPath, device: str, overrides: Mapping[str, object] | None) -> "Model":
    with no_garbage_collection():
        from parser.models.folder import open_model

        return open_model(folder, device, overrides)


def _watched(
    sentences: Iterable[Sentence], measurer: Measurer, needs_ids: bool
) -> Iterator[Sentence]:
    """The same sentences. Problems are logged, and so are signs that the table means nothing."""
    totals, count, has_ids = measurer.meter.zero, 0, False
    for sentence in sentences:
        if sentence.problem:
            logger.warning("%s", sentence.problem)
        elif sentence.totals and count < _ENOUGH and measurer.by != "phrase":
            totals, count = totals.plus(sentence.totals), count + 1
            if count == _ENOUGH and not measurer.meter.row(totals)["VP"]:
                logger.warning(
                    "The first %d sentences have no verb phrase. The measures are defined for "
                    "English trees with the Penn Treebank's labels.",
                    _ENOUGH,
                )
        has_ids = has_ids or sentence.id is not None
        yield sentence
    for pattern in measurer.meter.patterns.values():
        pattern._warn_of_case()
    if needs_ids and not has_ids:
        raise InputError(f"no document has a field {measurer.id_field!r}")


def _by_whole(sentences: Iterable[Sentence], measurer: Measurer) -> Iterator[Row]:
    """Figures for only a part of a text would mislead, so a text with any problem gets none."""

    def whole(sentence: Sentence) -> object:
        return sentence.file, measurer.by == "document" and sentence.document

    for _, group in groupby(sentences, whole):
        first, totals, problem = None, measurer.meter.zero, ""
        for sentence in group:
            first, problem = first or sentence, problem or sentence.problem
            totals = totals.plus(sentence.totals) if sentence.totals else totals
        assert first
        is_empty = totals is measurer.meter.zero
        yield _row(first._replace(problem=problem), None if is_empty else totals, measurer)


def _by_part(sentences: Iterable[Sentence], measurer: Measurer) -> Iterator[Row]:
    for _, group in groupby(sentences, lambda sentence: sentence.file):
        for number, sentence in enumerate(group, 1):
            row = _row(sentence, sentence.totals, measurer, number)
            yield from [row | phrase for phrase in sentence.phrases] or [row]


def _row(sentence: Sentence, totals: Totals | None, measurer: Measurer, number: int = 0) -> Row:
    meter, error = measurer.meter, sentence.problem or (None if totals else EMPTY)
    # A name that is not UTF-8 would make the whole table unreadable.
    name = os.fsencode(sentence.file).decode(errors="backslashreplace")
    if error == EMPTY:
        line = f", line {sentence.line}" if sentence.line and measurer.by != "file" else ""
        logger.warning("%s%s: %s", display_name(name), line, EMPTY)
    known = sentence._asdict() | {"file": name, "sentence": number if sentence.line else None}
    if measurer.by == "phrase":
        figures = dict.fromkeys(PHRASE_COLUMNS)
    else:
        figures = meter.row(None if sentence.problem else totals or meter.zero)
    return {key: known[key] for key in PLACES[measurer.by]} | figures | {"error": error}
