"""The one way from sentences to results, under `Parser`, the command and the spaCy component.

Inputs are cut into chunks. A `Job` checks a chunk, parses it in batches and finishes each result,
in this process or in a worker. Only that step imports torch.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from numbers import Integral
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from parser.errors import InputError
from parser.inference import chunks
from parser.inference.inputs import Input
from parser.inference.wrong_language import LanguageWatch
from parser.io.limits import MAX_TOKEN, MAX_WORDS, MAX_WORKERS, check_trees, checked_words
from parser.runtime.garbage import no_garbage_collection
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.formats.partial import parse_partial
from parser.trees.scored import Alternatives, ScoredTree, scored_tree
from parser.trees.tree import ROOT, Tree, with_tags, with_words

if TYPE_CHECKING:
    from parser.models.base import Model, Prediction

logger = logging.getLogger(__name__)

Value = TypeVar("Value")
_UNTAGGED = "XX"


class Output(NamedTuple, Generic[Value]):
    """What became of one input. One with a `problem` has a value too, which may be a fallback."""

    value: Value
    problem: str
    fallback_at: str  # The place of a sentence for which the model has no parse.


@dataclass
class Job(Generic[Value]):
    """What to do with each input. It is pickled for workers, before it has loaded its model.

    Attributes:
        load: Gives the model.
        finish: Makes an input's value from its trees, such as a `Tree` or a line of JSON.
        check: Raises `InputError` if the model does not suit `finish`.
    """

    load: Callable[[], "Model"]
    search: Search
    finish: Callable[["Model", Input, list["Prediction"]], Value]
    check: Callable[["Model", Search], None] | None = None

    @cached_property
    def model(self) -> "Model":
        model = self.load()
        model.check(PartialTree([], {}), self.search, self.search.several or "the request")
        if self.check:
            self.check(model, self.search)
        return model

    @no_garbage_collection()  # A collection for every few trees would take a tenth of the time.
    def run(self, chunk: Sequence[Input]) -> list[Output[Value]]:
        """An output for each input, in order. A bad input raises nothing."""
        model = self.model
        from parser.inference.batches import search_all
        from parser.models.base import Prediction

        inputs = [self._checked(given) for given in chunk]
        found = iter(
            search_all(model, [x.for_model() for x in inputs if not x.is_refused], self.search)
        )
        outputs = []
        for given in inputs:
            trees = [] if given.is_refused else next(found)
            if isinstance(trees, InputError):
                given, trees = given.refused(f"{given.place}: {trees}"), []
            if given.is_refused:
                flat = Tree(ROOT, (Tree(_UNTAGGED, word) for word in given.sentence.words))
                trees = [Prediction(flat, is_fallback=True)]
            if given.plain:
                trees = [x._replace(tree=with_words(x.tree, given.sentence.words)) for x in trees]
            if tags := given.sentence.tags:
                trees = [each._replace(tree=with_tags(each.tree, tags)) for each in trees]
            failed_at = given.place if trees[0].is_fallback and not given.is_refused else ""
            outputs.append(Output(self.finish(model, given, trees), given.problem, failed_at))
        return outputs

    def _checked(self, given: Input) -> Input:
        if given.is_refused:
            return given
        words = given.sentence.words
        try:
            if len(words) > MAX_WORDS or max(map(len, words), default=0) > MAX_TOKEN:
                checked_words(words, given.place)
            check_trees(self.search.trees, len(words), given.place)
            if given.brackets:
                sentence = parse_partial(given.brackets, given.place, known=self.model._names)
                given = given._replace(sentence=sentence)
            self.model.check(given.sentence, self.search, given.place)
        except InputError as error:
            return given.refused(str(error))
        return given


def run_job(
    job: Job[Value],
    inputs: Iterable[Input],
    workers: int = 1,
    *,
    live: bool = False,
    watch: LanguageWatch | None = None,
) -> Iterator[list[Output[Value]]]:
    """The outputs of each chunk of `inputs`, lazily and in order.

    Args:
        workers: With more than one, so many new processes each load the model and take chunks.
        live: Answer whenever the input pauses; see `chunked`.
        watch: Looks at the inputs, in this process, and warns of a wrong language.

    Raises:
        InputError: The model cannot be loaded or cannot do the search; or `inputs` raised it, in
            which case all outputs before that come first.
    """
    if not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers!r}")
    count = max(1, chunks.CHUNK_TREES // job.search.trees)
    filled = chunks.chunked(inputs, count, Input.characters, live=live)
    # With an empty chunk first, a fault of the model shows before any input is waited for.
    stream = chain([[]], watch.watched(filled) if watch else filled)
    if workers == 1:
        return map(job.run, stream)
    from parser.inference.workers import in_workers

    return in_workers(job.run, stream, int(workers), live=live)


def values(outputs: Iterable[list[Output[Value]]]) -> Iterator[Value]:
    """The values, up to the first bad input, which raises `InputError`."""
    for value, problem, _ in chain.from_iterable(outputs):
        if problem:
            raise InputError(problem)
        yield value


def logged(outputs: Iterable[Output[Value]], tally: Counter[str]) -> Iterator[Value]:
    """All the values. Bad inputs are logged as warnings, and counted in `tally["bad"]`."""
    for value, problem, fallback_at in outputs:
        tally["bad"] += bool(problem)
        if problem or fallback_at:
            logger.warning("%s", problem or f"{fallback_at}: no parse, so its tree is a fallback")
        yield value


def best_tree(_: "Model", given: Input, found: list["Prediction"]) -> Tree:
    """A `Job.finish` for the bare tree."""
    return found[0].tree


def scored_trees(_: "Model", given: Input, found: list["Prediction"]) -> list[ScoredTree]:
    """A `Job.finish` for all trees, with their confidences and offsets."""
    return Alternatives(
        scored_tree(each.tree, each.confidences, each.probability, each.is_fallback, given.source)
        for each in found
    )
