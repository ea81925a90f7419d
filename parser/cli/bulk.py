"""Parsing a stream in chunks, in this process or in several, with the output in input order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from parser.cli.formats import Style, format_dependencies, format_json, format_trees
from parser.cli.options import no_garbage_collection
from parser.cli.sentences import Input
from parser.errors import InputError
from parser.io.limits import checked_words
from parser.trees.constraints import PartialTree
from parser.trees.heads import HeadRules
from parser.trees.scored import scored_tree
from parser.trees.tree import ROOT, Tree, with_tags

if TYPE_CHECKING:
    from parser.models.base import Model, Prediction, Search

Chunk = Sequence[tuple[int, Input]]
_CHUNK_CHARACTERS = 500_000
_UNTAGGED = "XX"


class Output(NamedTuple):
    text: str
    problem: str
    fallback_at: str  # The place of a sentence that the model could not parse.


@dataclass
class Job:
    model_name: str | None
    device: str
    overrides: dict[str, object]
    k_best: int
    samples: int
    seed: int
    style: Style
    heads: str | None

    @cached_property
    def head_rules(self) -> HeadRules:
        return self.loaded[0].head_rules(self.heads)

    @cached_property
    def loaded(self) -> tuple["Model", "Search"]:
        with no_garbage_collection(for_good=True):
            from parser.inference.batches import checked_search
            from parser.models.base import Search
            from parser.models.folder import open_model

            search = (
                checked_search(self.k_best, self.samples, self.seed)
                if self.style.several
                else Search()
            )
            model = open_model(self.model_name, self.device, self.overrides)
        model.check(PartialTree([], {}), search, f"--{self.style.several}")
        return model, search._replace(probabilities=self.style.format == "json")

    def run(self, chunk: Chunk) -> list[Output]:
        model, search = self.loaded
        from parser.inference.batches import search_stream
        from parser.models.base import Prediction

        inputs = [self._checked(given) for _, given in chunk]
        found = search_stream(model, (x.sentence for x in inputs if not x.is_refused), search)
        outputs = []
        for (number, _), given in zip(chunk, inputs, strict=True):
            if given.is_refused:
                flat = Tree(ROOT, (Tree(_UNTAGGED, word) for word in given.sentence.words))
                own = [Prediction(flat, is_fallback=True)]
            else:
                own = next(found)
            if tags := given.sentence.tags:
                own = [each._replace(tree=with_tags(each.tree, tags)) for each in own]
            has_failed = own[0].is_fallback and not given.is_refused
            outputs.append(
                Output(self._format(own, number, given), given.problem, given.place * has_failed)
            )
        return outputs

    def _checked(self, given: Input) -> Input:
        try:
            if not given.is_refused:
                checked_words(given.sentence.words, given.place)
                self.loaded[0].check(given.sentence, self.loaded[1], given.place)
        except InputError as error:
            return given._replace(problem=str(error), is_refused=True)
        return given

    def _format(self, found: Sequence["Prediction"], number: int, given: Input) -> str:
        if self.style.format == "json":
            return format_json(
                [scored_tree(*each, given.source) for each in found], given, self.style
            )
        if self.style.format == "conllu":
            own = [self.loaded[0].dependencies(each.tree, self.head_rules) for each in found]
            return format_dependencies(own, number, given, self.style)
        style = self.style._replace(is_binary=False) if given.is_refused else self.style
        return format_trees([each.tree for each in found], style)


def in_chunks(inputs: Iterable[tuple[int, Input]], count: int) -> Iterator[Chunk]:
    """If `inputs` raises, what was read so far comes out first. There is always one chunk."""
    chunk: list[tuple[int, Input]] = []
    size = 0
    try:
        for numbered in inputs:
            chunk.append(numbered)
            size += sum(map(len, numbered[1].sentence.words))
            if len(chunk) >= count or size > _CHUNK_CHARACTERS:
                yield chunk
                chunk, size = [], 0
    except InputError:
        yield chunk
        raise
    yield chunk


def in_workers(job: Job, chunks: Iterator[Chunk], workers: int) -> Iterator[list[Output]]:
    """Only a few chunks are under way at a time, so memory does not grow with the input."""
    context, waiting = multiprocessing.get_context("spawn"), deque[Future[list[Output]]]()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (job, workers))
    try:
        while True:
            try:
                waiting.append(pool.submit(_work, next(chunks)))
            except (StopIteration, InputError) as end:
                yield from (future.result() for future in waiting)
                if isinstance(end, InputError):
                    raise
                return
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
    except BrokenProcessPool:
        raise InputError(
            "a worker was killed, perhaps for lack of memory; try fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


_job: Job


def _start_worker(job: Job, workers: int) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import torch

    torch.set_num_threads(max(1, torch.get_num_threads() // workers))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(chunk: Chunk) -> list[Output]:
    return _job.run(chunk)
