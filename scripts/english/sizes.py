"""Taking sentences by their number of words."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


def first(items: Iterable[T], words: float, size: Callable[[Any], int] = len) -> Iterator[T]:
    """The fewest first items that have so many words."""
    for item in items:
        yield item
        if (words := words - size(item)) <= 0:
            return


def blocks(items: Iterable[T], words: int) -> list[list[T]]:
    rest = iter(items)
    return list(iter(lambda: list(first(rest, words)), []))
