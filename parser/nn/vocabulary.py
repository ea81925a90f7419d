"""Numbering words, characters and labels."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import repeat
from typing import TypeVar

T = TypeVar("T", bound=Hashable)

PADDING = 0
UNKNOWN = 1


def by_frequency(items: Iterable[T], min_count: int = 1) -> list[T]:
    """The distinct items seen at least `min_count` times, commonest first."""
    return [item for item, count in Counter(items).most_common() if count >= min_count]


class Vocabulary:
    """Strings numbered after `PADDING` and `UNKNOWN`, with which no real string can collide."""

    def __init__(self, items: Iterable[str]) -> None:
        self._ids = {item: number for number, item in enumerate(items, UNKNOWN + 1)}

    def __len__(self) -> int:
        return len(self._ids) + UNKNOWN + 1

    def __contains__(self, item: str) -> bool:
        return item in self._ids

    def ids(self, items: Iterable[str]) -> list[int]:
        return list(map(self._ids.get, items, repeat(UNKNOWN)))
