"""The kinds of input that `spanwise parse` reads."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

from parser.errors import InputError
from parser.files import display_name, find_files, read_lines, split_fields
from parser.text import split_sentences, tokenize
from parser.trees.constraints import Rule, read_partial
from parser.trees.treebank import read_entries


class Sentence(NamedTuple):
    line: int
    words: list[str]
    tags: list[str] | None = None
    rules: dict[tuple[int, int], Rule] | None = None


def _text(file: str) -> Iterator[Sentence]:
    """A blank line always ends a sentence."""
    for has_text, group in groupby(enumerate(read_lines(file), 1), lambda x: bool(x[1].strip())):
        if has_text:
            numbers, lines = zip(*group, strict=True)
            paragraph, line, counted = "\n".join(lines), numbers[0], 0
            for start, sentence in split_sentences(paragraph):
                line, counted = line + paragraph.count("\n", counted, start), start
                yield Sentence(line, tokenize(sentence))


def _lines(file: str) -> Iterator[Sentence]:
    return (Sentence(number, tokenize(line)) for number, line in enumerate(read_lines(file), 1))


def _tokens(file: str) -> Iterator[Sentence]:
    return (Sentence(number, split_fields(line)) for number, line in enumerate(read_lines(file), 1))


def _tagged(file: str) -> Iterator[Sentence]:
    for line, tokens, *_ in _tokens(file):
        parts = [token.rpartition("/") for token in tokens]
        for token, (word, _, tag) in zip(tokens, parts, strict=True):
            if not (word and tag):
                raise InputError(
                    f"{display_name(file)}, line {line}: expected word/TAG, not {token[:40]!r}"
                )
        yield Sentence(line, [part[0] for part in parts], [part[2] for part in parts])


def _trees(file: str) -> Iterator[Sentence]:
    return (Sentence(entry.line, entry.tree.words) for entry in read_entries([file]))


def _brackets(file: str) -> Iterator[Sentence]:
    for number, (_, (words, rules, tags)) in enumerate(read_partial(file), 1):
        yield Sentence(number, words, tags, rules)


READERS: dict[str, Callable[[str], Iterator[Sentence]]] = {
    "text": _text,
    "lines": _lines,
    "tokens": _tokens,
    "tagged": _tagged,
    "trees": _trees,
    "brackets": _brackets,
}


def read_sentences(path: str, kind: str) -> Iterator[tuple[str, Sentence]]:
    """Each sentence after its place. A path that names nothing is an error at once."""
    return (
        (f"{display_name(file)}, line {sentence.line}", sentence)
        for file in find_files(path)
        for sentence in READERS[kind](file)
    )
