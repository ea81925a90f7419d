"""Running a model over many sentences, in batches that fit its device."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any, TypeVar

import torch

from parser.errors import InputError
from parser.inference.chunks import chunked
from parser.io.limits import MAX_WORDS
from parser.models.base import Model, Prediction
from parser.nn.batching import plan_batches
from parser.runtime.memory import free_memory, is_out_of_memory
from parser.runtime.threads import in_threads
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.dependencies import Dependencies
from parser.trees.flat import Flat
from parser.trees.tree import ROOT, Tree, with_words

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")
Words = Callable[[Any], Sequence[str]]
Start = Callable[[Sequence[Item]], Callable[[], Sequence[Result]]]

# A CPU is fastest when a batch's states fit in its cache. On other devices only memory limits it.
_CPU_BATCH_TOKENS, _ANY_TOKENS = 600, 10**9
# The share of the free memory that a batch is planned to take. Estimates are rough.
_SHARE = 0.5
# On a CPU the estimates are at least about twice what is really taken.
_OVERESTIMATE = 2
_BEST = Search()


class TooLarge(InputError):
    """One sentence does not fit in the device's memory."""


def try_batches(
    model: Model,
    function: Callable[[Sequence[Item]], Sequence[Result]],
    items: Sequence[Item],
    words: Words = lambda item: item,
    search: Search = _BEST,
    start: Start[Item, Result] | None = None,
) -> list[Result | TooLarge]:
    """Apply `function`, which runs `model` on a batch, to all the items.

    Batches are cut to fit the device by `Model.peak_memory`. One that still runs out is halved.

    Args:
        words: Gives the words of an item.
        search: What `function` searches for, which decides the memory that it needs.
        start: `function` in two steps: it gives a device its work, and returns the host's.

    Returns:
        A result for each item, in order, or an error for one that does not fit even alone.
    """
    device, sizes = model.device, [model.size(words(item)) for item in items]
    free, on_cpu = free_memory(device), device.type == "cpu"

    def memory(count: int, longest: int) -> int:
        return model.peak_memory(count, sizes[longest], search)

    def attempt(work: Callable[[], Any]) -> Any:
        try:
            with torch.inference_mode(), torch.autocast(device.type, enabled=False):
                return work()
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            return None  # Only past the `except` are the failed batch's tensors released.

    def run(batch: list[int]) -> Sequence[Result | TooLarge]:
        # A system that runs out of the CPU's memory kills the process, so that is not even tried.
        if not on_cpu or memory(len(batch), batch[-1]) <= _OVERESTIMATE * free:
            found: Sequence[Result] | None = attempt(lambda: function([items[at] for at in batch]))
            if found is not None:
                return found
        if half := len(batch) // 2:
            return [*run(batch[:half]), *run(batch[half:])]
        return [_too_large(words(items[batch[0]]), device, memory(1, batch[0]), free)]

    def overlapped(start: Start[Item, Result]) -> Iterator[Sequence[Result | TooLarge]]:
        """The device has the next batch to work on while the host finishes this one."""
        started = (attempt(partial(start, [items[at] for at in batch])) for batch in batches)
        for batch, (finish, _) in zip(batches, pairwise(chain(started, [None])), strict=True):
            yield (finish and attempt(finish)) or run(batch)

    # The longest sentences go first, so that no thread is left with them at the end.
    planned = plan_batches(
        sizes, _CPU_BATCH_TOKENS * model._batch_scale if on_cpu else _ANY_TOKENS
    )[::-1]
    batches = [part for batch in planned for part in _cut(batch, memory, _SHARE * free)]
    # A thread for each batch keeps all cores busy, also while Python builds the trees.
    peak = max((memory(len(batch), batch[-1]) for batch in batches), default=0)
    side_by_side = on_cpu and peak * torch.get_num_threads() <= free
    found: Iterable[Sequence[Result | TooLarge]]
    found = in_threads(run, batches) if side_by_side else map(run, batches)
    if start and not on_cpu:
        found = overlapped(start)
    results = dict(zip(chain(*batches), chain(*found), strict=True))
    return [results[index] for index in range(len(items))]


def _cut(batch: list[int], memory: Callable[[int, int], int], room: float) -> Iterator[list[int]]:
    """The largest parts of a batch, which runs from short to long, that fit in `room` bytes."""
    while batch:
        # Where a huge grammar alone fills the room, tiny batches would save next to nothing.
        limit = max(room, 1.1 * memory(1, batch[-1]))
        others = bisect_right(range(2, len(batch) + 1), limit, key=lambda n: memory(n, batch[-1]))
        yield batch[-others - 1 :]
        batch = batch[: -others - 1]


def _too_large(words: Sequence[str], device: torch.device, needed: int, free: int) -> TooLarge:
    return TooLarge(
        f"a sentence of {len(words):,} words ({' '.join(words[:5])[:40]} ...) does not fit in the "
        f"memory of the device {str(device)!r} (estimated {needed / 2**20:,.0f} MiB, with "
        f"{free / 2**20:,.0f} MiB available); split it, or use a device with more memory"
    )


def in_batches(
    model: Model,
    function: Callable[[Sequence[Item]], Sequence[Result]],
    items: Sequence[Item],
    words: Words = lambda item: item,
) -> list[Result]:
    """Like `try_batches`, but a sentence that does not fit raises `InputError`."""
    results = []
    for result in try_batches(model, function, items, words):
        if isinstance(result, TooLarge):
            raise result
        results.append(result)
    return results


def in_batches_or_none(
    model: Model,
    function: Callable[[Sequence[Item]], Sequence[Result]],
    items: Sequence[Item],
    words: Words = lambda item: item,
) -> list[Result | None]:
    """Like `try_batches`, but a sentence that does not fit gives a warning and None."""
    return [_or_none(result) for result in try_batches(model, function, items, words)]


def _or_none(result: Result | TooLarge) -> Result | None:
    if isinstance(result, TooLarge):
        logger.warning("Not parsed: %s.", result)
        return None
    return result


def in_chunks(
    function: Callable[[list[Item]], Sequence[Result]], items: Iterable[Item]
) -> Iterator[Result]:
    """Apply `function` lazily. If `items` raises, the results so far come out first."""
    return chain.from_iterable(map(function, chunked(items)))


def search_all(
    model: Model, sentences: Sequence[PartialTree], search: Search
) -> list[list[Prediction] | TooLarge]:
    """The trees of each sentence, in order, over its own words. An empty one's tree has none."""
    empty = Prediction(Tree(ROOT), [], 1.0 if "samples" in model.can else None)
    given = [sentence for sentence in sentences if sentence.words]
    full = [*map(model._as_read, given)]
    in_steps: Any = getattr(model, "start_search", None)
    start = in_steps and (lambda batch: in_steps(batch, search))
    words = attrgetter("words")
    results = try_batches(model, lambda b: model.search(b, search), full, words, search, start)
    found = (
        trees
        if read is sentence or isinstance(trees, TooLarge)
        else [each._replace(tree=with_words(each.tree, sentence.words)) for each in trees]
        for sentence, read, trees in zip(given, full, results, strict=True)
    )
    return [next(found) if each.words else [empty] * (search.samples or 1) for each in sentences]


def search_stream(
    model: Model, sentences: Iterable[PartialTree], search: Search
) -> Iterator[list[Prediction]]:
    """`search_all`, lazily. A sentence that does not fit gets a warning and an empty fallback."""
    for result in in_chunks(lambda chunk: search_all(model, chunk, search), sentences):
        yield _or_none(result) or [Prediction(Tree(ROOT), is_fallback=True)]


def reparse(
    model: Model, gold: Iterable[Tree | Flat | Dependencies], search: Search = _BEST
) -> Iterator[Tree]:
    """Parse the words of gold trees, for scoring.

    A sentence that is over the limit on words, or does not fit in memory, gets a tree with no
    words, which counts as a failed parse.
    """
    sentences = (PartialTree(w if len(w := tree.words) <= MAX_WORDS else [], {}) for tree in gold)
    return (best.tree for (best,) in search_stream(model, sentences, search))
