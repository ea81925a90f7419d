"""Reading and writing CoNLL-U."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple, Unpack

from parser.errors import InputError
from parser.io.files import StrPath, display_name, find_files, peek_lines
from parser.trees.dependencies import Dependencies, by_head_rules
from parser.trees.formats.treebank import Reading, entries_of
from parser.trees.heads import HeadRules

_COLUMNS = 10
_MAX_LINES = 100_000
_UNIVERSAL_TAGS = frozenset(
    "ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X".split()  # noqa: SIM905
)
_EMPTY = "# no words"
_ROW = re.compile(r"\d+\t[^\t]*\t")
_NOT_A_WORD = {"-": "multiword tokens", ".": "empty nodes"}
# What would split a line or a field. The `conllu` library also splits at two spaces.
_UNWRITABLE = re.compile(r"[^\S ]|\x00|^ | $|(?<= ) ")
_CODE = re.compile(r"-U\+([0-9A-F]{4})-")


class Entry(NamedTuple):
    sentence: Dependencies
    place: str


def is_conllu(file: str, head: Sequence[str]) -> bool:
    """By the file's name, or by its first lines."""
    named = file.removesuffix(".gz").endswith((".conllu", ".conll"))
    return named or any(_ROW.match(line) for line in head)


def read_dependencies(
    paths: Iterable[StrPath],
    heads: HeadRules,
    removed: Counter[str] | None = None,
    **reading: Unpack[Reading],
) -> Iterator[Entry]:
    """From CoNLL-U; or from bracketed trees, by head rules. A folder's CoNLL-U goes first."""
    tally: Counter[str] = Counter() if removed is None else removed
    for path in paths:
        files = find_files(path)
        for file in [file for file in files if is_conllu(file, ())] or files:
            head, lines = peek_lines(file, encoding=reading.get("encoding"))
            if is_conllu(file, head):
                yield from read_conllu(lines, display_name(file), tally)
                continue
            for tree, name, line in entries_of(lines, display_name(file), removed=tally, **reading):
                yield Entry(by_head_rules(tree, heads), f"{name}, line {line}")


def read_conllu(lines: Iterable[str], name: str, removed: Counter[str]) -> Iterator[Entry]:
    for has_text, block in groupby(enumerate(lines, 1), lambda pair: bool(pair[1].strip())):
        if has_text:
            numbered = list(islice(block, _MAX_LINES))
            place = f"{name}, line {numbered[0][0]}"
            if len(numbered) == _MAX_LINES:
                raise InputError(
                    f"{place}: {_MAX_LINES:,} lines with no blank one to end a sentence"
                )
            rows = list(_rows(numbered, name, removed))
            if rows or numbered[0][1].strip() == _EMPTY:
                columns: list[Any] = [[row[at] for row in rows] for at in range(4)]
                yield Entry(_checked(Dependencies(*columns), place), place)


def _rows(
    block: Iterable[tuple[int, str]], name: str, removed: Counter[str]
) -> Iterator[tuple[str, str, int, str]]:
    count = 0
    for number, line in block:
        fields, place = line.strip().split("\t"), f"{name}, line {number}"
        if fields[0].startswith("#"):
            continue
        if len(fields) != _COLUMNS:
            raise InputError(
                f"{place}: expected {_COLUMNS} columns between tabs, not {len(fields)}; "
                "a comment starts with #"
            )
        id_, word, _, universal, tag, _, head, label, *_ = fields
        if other := re.fullmatch(r"\d+([-.])\d+", id_):
            removed[_NOT_A_WORD[other[1]]] += 1
            continue
        if id_ != str(count := count + 1):
            raise InputError(
                f"{place}: expected word {count}, not {id_[:40]!r}; a blank line ends a sentence"
            )
        if not (re.fullmatch("[0-9]{1,9}", head) and all(fields[:8])):
            raise InputError(
                f"{place}: each word needs its form, a head that is a number, and a label"
            )
        word, tag, label = map(_unescape, (word, tag if universal == "_" else universal, label))
        yield word, tag, int(head), label


def _checked(sentence: Dependencies, place: str) -> Dependencies:
    heads, rooted = [0, *sentence.heads], {0}
    if max(heads) >= len(heads):
        raise InputError(f"{place}: this sentence has the head {max(heads)}, but no such word")
    for word in range(len(heads)):
        path = set()
        while word not in rooted:
            if word in path:
                raise InputError(
                    f"{place}: the heads of this sentence go in a circle, at word {word}"
                )
            path.add(word)
            word = heads[word]
        rooted |= path
    return sentence


def format_conllu(sentence: Dependencies, comments: Sequence[str] = ()) -> str:
    """With the blank line that ends it, but for the last line end."""
    lines = [f"# {comment}" for comment in comments] if sentence.words else [_EMPTY]
    universal_tags = _UNIVERSAL_TAGS.issuperset(sentence.tags)
    for number, (word, tag, head, label) in enumerate(zip(*sentence, strict=True), 1):
        tags = (tag, "_") if universal_tags else ("_", tag)
        fields = str(number), word, "_", *tags, "_", str(head), label, "_", "_"
        lines.append("\t".join(_UNWRITABLE.sub(_code, field) for field in fields))
    return "\n".join([*lines, ""])


def _code(match: re.Match[str]) -> str:
    return match[0] if match[0] in "\xa0\u2009\u202f" else f"-U+{ord(match[0]):04X}-"


def _unescape(field: str) -> str:
    def character(code: re.Match[str]) -> str:
        own = chr(int(code[1], 16))
        return own if _UNWRITABLE.match(own) else code[0]

    return _CODE.sub(character, field)
