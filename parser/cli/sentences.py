"""The kinds of input that `spanwise parse` reads. A bad line is an input like any other."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from parser.errors import InputError
from parser.io.files import (
    STDIN,
    display_name,
    find_files,
    read_dirty_lines,
    read_lines,
    split_fields,
)
from parser.text.splitting import stream_sentences, token_spans
from parser.trees.constraints import PartialTree, parse_partial
from parser.trees.formats.conll import is_conllu, read_conllu
from parser.trees.formats.treebank import entries_of
from parser.trees.scored import Source, located

# A longer sentence is not even tokenised for its fallback, which would take gigabytes.
_LONGEST_KEPT = 1_000_000


class Input(NamedTuple):
    """One that is refused is not parsed. Another with a `problem` still is."""

    place: str
    sentence: PartialTree
    source: Source | None = None
    problem: str = ""
    is_refused: bool = False


def _dropped(place: str) -> Input:
    problem = f"{place}: a sentence of more than {_LONGEST_KEPT:,} characters; split it"
    return Input(place, PartialTree([], {}), None, problem, True)


def _raw(text: str, offset: int, place: str, hyphens: bool) -> Input:
    if len(text) > _LONGEST_KEPT:
        return _dropped(place)
    words, source = located(text, token_spans(text, hyphens), offset)
    return Input(place, PartialTree(words, {}), source)


def _text(file: str, hyphens: bool) -> Iterator[Input]:
    problems: dict[int, str] = {}

    def lines() -> Iterator[str]:
        for number, (line, problem) in enumerate(read_dirty_lines(file), 1):
            if problem:
                problems[number] = f"{display_name(file)}, line {number}: {problem}"
            yield (line or "\ufffd" * bool(problem)) + "\n"

    for text, offset, line in stream_sentences(lines()):
        found = _raw(text, offset, f"{display_name(file)}, line {line}", hyphens)
        own = [
            problems.pop(at) for at in range(line, line + text.count("\n") + 1) if at in problems
        ]
        yield found._replace(problem="; ".join(filter(None, [found.problem, *own])))


def _by_line(read: Callable[[str, str, bool], Input], file: str, hyphens: bool) -> Iterator[Input]:
    for number, (line, problem) in enumerate(read_dirty_lines(file), 1):
        place = f"{display_name(file)}, line {number}"
        try:
            found = _dropped(place) if len(line) > _LONGEST_KEPT else read(line, place, hyphens)
        except InputError as error:
            found = _tokens(line, place, hyphens)._replace(problem=str(error), is_refused=True)
        yield found._replace(problem=f"{place}: {problem}") if problem else found


def _line(line: str, place: str, hyphens: bool) -> Input:
    return _raw(line, 0, place, hyphens)


def _tokens(line: str, place: str, _: bool) -> Input:
    return Input(place, PartialTree(split_fields(line), {}))


def _tagged(line: str, place: str, _: bool) -> Input:
    parts = [token.rpartition("/") for token in split_fields(line)]
    for part in parts:
        if not (part[0] and part[2]):
            raise InputError(f"{place}: expected word/TAG, not {''.join(part)[:40]!r}")
    return Input(place, PartialTree([part[0] for part in parts], {}, [part[2] for part in parts]))


def _brackets(line: str, place: str, _: bool) -> Input:
    return Input(place, parse_partial(line, place))


def _trees(file: str, _: bool) -> Iterator[Input]:
    lines = read_lines(file)
    if is_conllu(file, ()):
        found = ((x.words, place) for x, place in read_conllu(lines, display_name(file), Counter()))
    else:
        found = (
            (x.words, f"{name}, line {at}") for x, name, at in entries_of(lines, display_name(file))
        )
    return (Input(place, PartialTree(words, {})) for words, place in found)


READERS: dict[str, Callable[[str, bool], Iterator[Input]]] = {
    "text": _text,
    "lines": partial(_by_line, _line),
    "tokens": partial(_by_line, _tokens),
    "tagged": partial(_by_line, _tagged),
    "trees": _trees,
    "brackets": partial(_by_line, _brackets),
}


def read_inputs(path: str, kind: str, hyphens: bool = False) -> Iterator[Input]:
    """A path that names nothing is an error at once."""
    files = find_files(path)
    if kind == "trees":  # Treebanks often keep their dependency version in the same folder.
        files = [file for file in files if not is_conllu(file, ())] or files
    return (each for file in files for each in READERS[kind](file, hyphens))


def read_shard(
    path: str, kind: str, hyphens: bool, shard: tuple[int, int] | None
) -> Iterator[tuple[int, Input]]:
    """The inputs with their numbers, from 1. Shard `i` of `n` is the `i`th of `n` equal runs."""
    if shard is None:
        return enumerate(read_inputs(path, kind, hyphens), 1)
    if not all(file != STDIN and os.path.isfile(file) for file in find_files(path)):
        raise InputError("--shard reads its input twice, so it needs a file, not a pipe")
    # Lines can be counted without being tokenised.
    total = sum(1 for _ in read_inputs(path, kind if kind in ("text", "trees") else "tokens"))
    start, end = (total * part // shard[1] for part in (shard[0] - 1, shard[0]))
    return islice(enumerate(read_inputs(path, kind, hyphens), 1), start, end)
