"""What a caller asks of a model. It needs no torch, so the parent of workers can hold one."""

import secrets
import zlib
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from parser.errors import InputError
from parser.io.limits import MAX_TREES


class Search(NamedTuple):
    """Which trees are wanted: the `k_best`, or else so many `samples`, or else the one best.

    One `Search` travels unchanged from `Parser`, the command or the spaCy component, through any
    workers, to a model's `check`, `peak_memory` and `search`. A new option is a new field.
    """

    k_best: int = 0
    samples: int = 0
    seed: int = 0
    probabilities: bool = False  # Of trees and of phrases, where they cost extra.
    function_tags: bool = False

    @property
    def trees(self) -> int:
        """How many trees each sentence gives, at most."""
        return max(1, self.k_best, self.samples)

    @property
    def several(self) -> str | None:
        """`"kbest"` or `"samples"`, if those are wanted: the name of their flag and JSON field."""
        return "kbest" if self.k_best else "samples" if self.samples else None


def seed_for(search: Search, words: Sequence[str]) -> int:
    """It depends on the words, so that a sentence has the same samples in any batch."""
    return zlib.crc32(ascii((search.seed, list(words))).encode())


def make_search(
    k_best: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    *,
    probabilities: bool = True,
    function_tags: bool = False,
) -> Search:
    """A `Search` from a user's arguments, which are checked. With no seed, samples vary."""
    if k_best is not None and samples is not None:
        raise InputError("ask for the k best trees or for samples, not both")
    for count in (k_best, samples):
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_TREES):
            raise InputError(f"the number of trees must be from 1 to {MAX_TREES:,}, not {count!r}")
    if seed is not None and not (samples and isinstance(seed, Integral)):
        raise InputError(f"a seed is a whole number, and only samples take one; got {seed!r}")
    if seed is None:
        seed = secrets.randbits(32) if samples else 0
    return Search(int(k_best or 0), int(samples or 0), int(seed), probabilities, function_tags)
