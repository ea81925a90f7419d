"""Cutting a stream into chunks, whose sentences are then sorted by length and batched."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

# A chunk gives this many trees at most, and ends once it has this many characters.
CHUNK_TREES, _CHUNK_CHARACTERS = 1000, 500_000
# A live stream that is silent for this many seconds has paused. One that trickles without a pause
# is waited for this many times.
_PAUSE, _MOST_WAITS = 0.01, 50


def chunked(
    items: Iterable[Item],
    count: int = CHUNK_TREES,
    characters: Callable[[Item], int] = lambda _: 0,
    *,
    live: bool = False,
) -> Iterator[list[Item]]:
    """Lists of up to `count` items, in order. If `items` raises, those read so far come first.

    Args:
        characters: The size of an item, so that a chunk of huge items ends early.
        live: The items come from a pipe or a terminal, whose writer may be waiting for answers.
            They are then read in a thread, and a chunk also ends when they pause.

    >>> list(chunked("abcde", 2))
    [['a', 'b'], ['c', 'd'], ['e']]
    """
    chunk = _Chunk(count, characters)
    return _read_live(items, chunk) if live else _read(items, chunk)


class _Chunk(Generic[Item]):
    def __init__(self, count: int, characters: Callable[[Item], int]) -> None:
        self.items: list[Item] = []
        self._count, self._characters, self._size = count, characters, 0

    def add(self, item: Item) -> None:
        self.items.append(item)
        self._size += self._characters(item)

    def is_full(self) -> bool:
        return len(self.items) >= self._count or self._size > _CHUNK_CHARACTERS

    def take(self) -> list[Item]:
        items, self.items, self._size = self.items, [], 0
        return items


def _read(items: Iterable[Item], chunk: _Chunk[Item]) -> Iterator[list[Item]]:
    try:
        for item in items:
            chunk.add(item)
            if chunk.is_full():
                yield chunk.take()
    except Exception:
        if chunk.items:
            yield chunk.take()
        raise
    if chunk.items:
        yield chunk.take()


def _read_live(items: Iterable[Item], chunk: _Chunk[Item]) -> Iterator[list[Item]]:
    """The thread fills the next chunk while the caller works on this one."""
    changed, has_ended = threading.Condition(), False
    errors: list[BaseException] = []

    # Python aborts if, on exit, it closes standard input while a thread waits to read it. The
    # argument keeps it from being closed.
    def fill(_stdin: object) -> None:
        nonlocal has_ended
        try:
            for item in items:
                with changed:
                    changed.wait_for(lambda: has_ended or not chunk.is_full())
                    if has_ended:
                        return
                    chunk.add(item)
                    if len(chunk.items) == 1 or chunk.is_full():
                        changed.notify_all()
        except BaseException as error:
            errors.append(error)
        finally:
            with changed:
                has_ended = True
                changed.notify_all()

    def take() -> list[Item]:
        with changed:
            changed.wait_for(lambda: has_ended or chunk.items)
            for _ in range(_MOST_WAITS):
                before = len(chunk.items)
                changed.wait_for(lambda: has_ended or chunk.is_full(), _PAUSE)
                if len(chunk.items) == before:
                    break
            changed.notify_all()
            return chunk.take()

    threading.Thread(target=fill, args=(sys.stdin,), daemon=True).start()
    try:
        yield from iter(take, [])
        if errors:
            raise errors[0]
    finally:
        with changed:
            has_ended = True
            changed.notify_all()
