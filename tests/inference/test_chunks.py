import itertools
import queue

import pytest

from parser.inference import chunks
from parser.inference.chunks import chunked


@pytest.fixture(params=[False, True], ids=["file", "live"])
def live(request, monkeypatch):
    monkeypatch.setattr(chunks, "_PAUSE", 30)  # A busy machine must not look like a pause.
    return request.param


def test_a_fast_stream_fills_its_chunks(live):
    found = list(chunked(range(25), 10, live=live))
    assert found == [list(range(10)), list(range(10, 20)), list(range(20, 25))]


def test_huge_items_end_a_chunk_early(live):
    assert list(map(len, chunked(["w" * 300_000] * 5, 10, len, live=live))) == [2, 2, 1]


def test_what_was_read_comes_before_an_error(live):
    stream = chunked((1 / number for number in (1, 2, 0, 4)), live=live)
    assert next(stream) == [1, 0.5]
    with pytest.raises(ZeroDivisionError):
        next(stream)


def test_an_endless_stream_is_read_only_a_little_ahead(live):
    numbers = itertools.count()
    stream = chunked(numbers, 10, live=live)
    assert next(stream) == list(range(10))
    stream.close()
    assert next(numbers) <= 21


def test_a_live_stream_that_pauses_is_answered():
    waiting = queue.Queue()
    stream = chunked(iter(lambda: waiting.get(timeout=30), None), live=True)
    for item in "abc":
        waiting.put(item)
        assert next(stream) == [item]
    waiting.put(None)
    assert list(stream) == []
