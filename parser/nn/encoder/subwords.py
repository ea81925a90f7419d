"""Splitting words into a pretrained encoder's pieces, and long sentences into windows."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from tokenizers import Tokenizer

from parser.nn.encoder.embeddings import keep_ends

_MAX_PIECES = 16


class Window(NamedTuple):
    """The encoder reads pieces `start:end`, and its output is used for `keep_start:keep_end`."""

    start: int
    end: int
    keep_start: int
    keep_end: int


def plan_windows(count: int, capacity: int) -> list[Window]:
    """Windows that overlap by half. Each piece is kept from the one where it has most context."""
    if count <= capacity:
        return [Window(0, count, 0, count)]
    starts = [*range(0, count - capacity, max(1, capacity // 2)), count - capacity]
    cuts = [0, *((a + b + capacity) // 2 for a, b in pairwise(starts)), count]
    return [Window(start, start + capacity, *cuts[i : i + 2]) for i, start in enumerate(starts)]


class SubwordSplitter:
    """Gives every word at least one piece, and reads `[PAD]` or `<s>` as ordinary text."""

    def __init__(self, tokenizer_json: str, unknown_id: int) -> None:
        self._tokenizer = Tokenizer.from_str(tokenizer_json)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._tokenizer.encode_special_tokens = True
        self._unknown_id = unknown_id
        self.pieces = lru_cache(maxsize=2**16)(self._split)

        probe = self._tokenizer.encode("a")
        places = [i for i, sequence in enumerate(probe.sequence_ids) if sequence is not None]
        self.prefix: list[int] = probe.ids[: places[0]]
        self.suffix: list[int] = probe.ids[places[-1] + 1 :]

    def _split(self, word: str) -> list[int]:
        # The space gives byte-level tokenizers the form that a word has inside a sentence.
        text = " " + word.encode(errors="replace").decode()
        ids = self._tokenizer.encode(text, add_special_tokens=False).ids
        return keep_ends(ids, _MAX_PIECES) or [self._unknown_id]
