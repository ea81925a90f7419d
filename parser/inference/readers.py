"""Reading sentences from files of each kind. A bad line is an input like any other."""

import io
import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, count, islice

from parser.errors import InputError, some_of
from parser.inference.detection import OpenInput, check_name, open_input
from parser.inference.inputs import Input, Origin, Tokenizer
from parser.io.files import STDIN, StrPath, display_name, split_fields
from parser.io.limits import MAX_SENTENCE
from parser.trees.constraints import PartialTree
from parser.trees.formats import conll
from parser.trees.formats.partial import parse_partial
from parser.trees.formats.treebank import data_files, entries_of

logger = logging.getLogger(__name__)

_NOT_TEXT = re.compile("[\x00\ud800-\udfff]")


def _text(file: OpenInput, tokenizer: Tokenizer) -> Iterator[Input]:
    problems: dict[int, str] = {}

    def lines() -> Iterator[str]:
        for number, (line, problem) in enumerate(file.dirty_lines, 1):
            if problem:
                problems[number] = f"{file.place(number)}: {problem}"
            yield (line or "\ufffd" * bool(problem)) + "\n"

    for text, offset, line in tokenizer.sentences(lines()):
        found = tokenizer.read(text, file.place(line), offset)
        covered = range(line, line + text.count("\n") + 1)
        causes = [found.problem, *(problems.pop(at, "") for at in covered)]
        yield found._replace(
            problem="; ".join(filter(None, causes)), origin=Origin(file.path, line)
        )


def _by_line(
    read: Callable[[str, str], PartialTree] | None, file: OpenInput, tokenizer: Tokenizer
) -> Iterator[Input]:
    """With no `read`, the lines are raw text."""
    for number, (line, problem) in enumerate(file.dirty_lines, 1):
        place = file.place(number)
        try:
            if read is None or len(line) > MAX_SENTENCE:
                found = tokenizer.read(line, place)
            else:
                found = Input(place, read(line, place), brackets=line * (read is parse_partial))
        except InputError as error:
            found = Input(place, _tokens(line, place)).refused(str(error))
        problem = f"{place}: {problem}" if problem else found.problem
        yield found._replace(problem=problem, origin=Origin(file.path, number))


def _tokens(line: str, place: str) -> PartialTree:
    return PartialTree(split_fields(line), {})


def _tagged(line: str, place: str) -> PartialTree:
    parts = [token.rpartition("/") for token in split_fields(line)]
    for part in parts:
        if not (part[0] and part[2]):
            raise InputError(f"{place}: expected word/TAG, not {''.join(part)[:40]!r}")
    return PartialTree([part[0] for part in parts], {}, [part[2] for part in parts])


def _jsonl(file: OpenInput, tokenizer: Tokenizer) -> Iterator[Input]:
    """Every document gives at least one input, so that its fields reach the output."""
    for number, (line, problem) in enumerate(file.dirty_lines, 1):
        if not (line.strip() or problem):
            continue
        place, (text, fields, fault) = file.place(number), _document(line)
        origin = Origin(file.path, number, fields=fields)
        problem = (problem or fault) and f"{place}: {problem or fault}"
        if text is None:
            yield Input(place, PartialTree([], {}), origin=origin).refused(problem)
            continue
        sentences = tokenizer.sentences(io.StringIO(text, newline=""))
        for each in chain([next(sentences, None)], sentences):
            found = tokenizer.read(each.text if each else "", place, each.offset if each else 0)
            yield found._replace(problem=found.problem or problem, origin=origin)
            problem = ""


def _document(line: str) -> tuple[str | None, str, str]:
    """Its text, if it has one; its other fields, as JSON; and what is wrong with it."""
    try:
        fields = json.loads(line)
        if not isinstance(fields, dict):
            return None, "", 'expected a JSON object, such as {"text": "It rained."}'
        text = fields.pop("text") if isinstance(fields.get("text"), str) else None
        others = json.dumps(fields, ensure_ascii=False) if fields else ""
    except json.JSONDecodeError as error:
        return None, "", f"not JSON ({error.msg}, at character {error.pos + 1})"
    except (ValueError, RecursionError):
        return None, "", "the JSON is nested too deeply, or a number in it is too long"
    if text is None:
        return None, others, 'the document needs a string under "text"'
    text, replaced = _NOT_TEXT.subn("\ufffd", text)
    return text, others, "the text holds NUL or half of a surrogate pair" if replaced else ""


def _trees(file: OpenInput, _: Tokenizer) -> Iterator[Input]:
    for tree, _name, at in entries_of(file.lines(), display_name(file.path)):
        yield Input(file.place(at), PartialTree(tree.words, {}), origin=Origin(file.path, at))


def _conllu(file: OpenInput, _: Tokenizer) -> Iterator[Input]:
    for each in conll.read_sentences(file.lines(), display_name(file.path)):
        origin = Origin(file.path, each.line, conllu=each)
        yield Input(each.place, PartialTree(each.words, {}), origin=origin)


READERS: dict[str, Callable[[OpenInput, Tokenizer], Iterator[Input]]] = {
    "text": _text,
    "lines": partial(_by_line, None),
    "tokens": partial(_by_line, _tokens),
    "tagged": partial(_by_line, _tagged),
    "brackets": partial(_by_line, parse_partial),
    "jsonl": _jsonl,
    "trees": _trees,
    "conllu": _conllu,
}


def read_opened(file: OpenInput, tokenizer: Tokenizer) -> Iterator[Input]:
    """The inputs of one file, each with its file and line."""
    return READERS[file.kind](file, tokenizer)


class Corpus:
    """Files of sentences to parse.

    Args:
        paths: Files, folders and globs; `-` is standard input.
        kind: One of `READERS`. By default `open_input` tells it for each file.
        shard: `(i, n)` for only the `i`th, from 1, of `n` equal runs of the sentences.
        plain: As for `open_input`.

    Raises:
        InputError: A path names nothing or a format that is not read, or an argument is wrong.
    """

    def __init__(
        self,
        paths: Sequence[StrPath],
        kind: str | None = None,
        encoding: str | None = None,
        shard: tuple[int, int] | None = None,
        plain: str = "text",
    ) -> None:
        if not (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
            raise InputError("give one or more paths, each as an argument of its own")
        if kind is not None and kind not in READERS:
            raise InputError(f"the kinds of input are {', '.join(READERS)}, not {kind!r}")
        self.kind, self.encoding, self.shard, self._plain = kind, encoding, shard, plain
        self.files = [file for path in paths for file in _files_of(path, kind)]
        for file in self.files:  # Before any of them is parsed.
            check_name(file, kind)
        if shard and not 1 <= shard[0] <= shard[1]:
            raise InputError(f"a shard is (i, n) with i from 1 to n, not {shard!r}")
        if shard and (self.is_live or STDIN in self.files):
            raise InputError("--shard reads its input twice, so it needs a file, not a pipe")

    @property
    def is_live(self) -> bool:
        """Whether any of it comes from a pipe or a terminal."""
        return not all(os.path.isfile(0 if file == STDIN else file) for file in self.files)

    def read(self, tokenizer: Tokenizer) -> Iterator[Input]:
        """The inputs, each with its `origin`."""
        inputs = self._numbered(tokenizer)
        if not self.shard:
            return inputs
        # Lines can be counted without being tokenised.
        kind = "tokens" if self.kind == "lines" else self.kind
        total = sum(1 for file in self.files for _ in self._read(file, kind, tokenizer))
        start, end = (total * part // self.shard[1] for part in (self.shard[0] - 1, self.shard[0]))
        return islice(inputs, start, end)

    def _numbered(self, tokenizer: Tokenizer) -> Iterator[Input]:
        numbers = count(1)
        for file in self.files:
            for sentence, given in enumerate(self._read(file, self.kind, tokenizer), 1):
                assert given.origin
                origin = given.origin._replace(sentence=sentence, number=next(numbers))
                yield given._replace(origin=origin)

    def _read(self, file: str, kind: str | None, tokenizer: Tokenizer) -> Iterator[Input]:
        opened = open_input(
            file, self.encoding, kind, "tokens" if tokenizer.symbols else self._plain
        )
        is_formal = tokenizer.symbols and not kind and opened.kind == "tokens"
        return read_opened(opened._replace(kind="lines") if is_formal else opened, tokenizer)


def _files_of(path: StrPath, kind: str | None) -> Sequence[str]:
    """Treebanks often keep their trees and their dependencies in the same folder."""
    files = data_files(path)
    if kind not in ("trees", "conllu"):
        return files
    wanted = [file for file in files if conll.is_conllu(file) == (kind == "conllu")] or files
    if skipped := sorted(set(files) - set(wanted)):
        logger.warning("%s: skipped files that are not %s: %s", path, kind, some_of(skipped, 3))
    return wanted
