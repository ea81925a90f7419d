"""Finding, reading and writing users' files, however they were saved."""

import codecs
import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from parser.errors import InputError
from parser.io.limits import MAX_LINE

StrPath = str | os.PathLike[str]

STDIN = "-"
_LINES_TO_TELL = 200
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WRONG_ENCODING = "not UTF-8 or UTF-16; convert it, for example with `iconv -f latin1 -t utf-8`"
_TOO_LONG = f"has more than {MAX_LINE:,} characters"
_NOT_TEXT = re.compile("[\x00\udc80-\udcff]")
# A bad unit of UTF-16 or UTF-32 becomes what a bad byte of UTF-8 does, and reading goes on.
_MARK = "spanwise.mark"
codecs.register_error(_MARK, lambda error: ("\udcff", getattr(error, "end")))  # noqa: B009
_FIELD = re.compile(r"\S+", re.ASCII)
_NOT_DATA = re.compile(
    r"\..*|merge\.log|(readme|licen[cs]e|copying)(\.(?!mrg|ptb|psd|tree)\w+)*", re.IGNORECASE
)


def display_name(path: StrPath) -> str:
    """The name of `path` in messages."""
    return "standard input" if path == STDIN else os.fspath(path)


def split_fields(line: str) -> list[str]:
    """Split on ASCII white space only: real tokens hold no-break and thin spaces."""
    return _FIELD.findall(line)


def find_files(path: StrPath) -> list[str]:
    """The files that a file name, a folder or a glob stands for, sorted by name."""
    name = os.path.expanduser(path)
    if name == STDIN:
        return [name]
    matches = [name] if os.path.exists(name) else _data_among(glob.glob(name, recursive=True))
    if not matches:
        raise InputError(f"{name}: no such file or folder")
    files = [file for match in matches for file in _files_under(match)]
    if not files:
        raise InputError(f"{name}: the folder holds no data files")
    return list(dict.fromkeys(files))


def _files_under(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    entries = _data_among(os.path.join(path, entry) for entry in os.listdir(path))
    return [file for entry in entries for file in _files_under(entry)]


def _data_among(paths: Iterable[str]) -> list[str]:
    return sorted(path for path in paths if not _NOT_DATA.fullmatch(os.path.basename(path)))


def read_lines(path: StrPath, *, strict: bool = True) -> Iterator[str]:
    """Stream the lines of a text file, without their line ends.

    Gzip, UTF-8, UTF-16 and UTF-32 are told by content. Bytes that are none of these are an error,
    or with `strict=False` come through as surrogate escapes.
    """
    for number, line in enumerate(_lines(path), 1):
        if problem := _TOO_LONG if line is None else strict and _problem(line):
            raise InputError(f"{display_name(path)}, line {number}: {problem}")
        yield line or ""


def read_dirty_lines(path: StrPath) -> Iterator[tuple[str, str]]:
    """Each line, and any problem with it. Bad bytes are U+FFFD; too long a line is empty."""
    for line in _lines(path, stray_returns=True):
        problem = _TOO_LONG if line is None else _problem(line)
        yield _NOT_TEXT.sub("\ufffd", line or "") if problem else line or "", problem


def _problem(line: str) -> str:
    bad = _NOT_TEXT.search(line)
    return "" if not bad else "holds a NUL character" if bad[0] == "\x00" else _WRONG_ENCODING


def _lines(path: StrPath, stray_returns: bool = False) -> Iterator[str | None]:
    """None stands for a line that is too long, which is never held whole."""
    name, number = display_name(path), 0
    try:
        with ExitStack() as stack:
            file = _open_text(path, stack, stray_returns)
            while line := file.readline(MAX_LINE + 1):
                number += 1
                if len(line) <= MAX_LINE or line.endswith("\n"):
                    # Files that were joined with `cat` have a byte order mark in the middle.
                    yield line.removeprefix("\ufeff").removesuffix("\n").removesuffix("\r")
                    continue
                yield None
                while line and not line.endswith("\n"):
                    line = file.readline(MAX_LINE)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"{name}, after line {number}: the file is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def peek_lines(path: StrPath) -> tuple[list[str], Iterator[str]]:
    """Enough of a file's first lines to tell its kind, and then all its lines."""
    rest = read_lines(path)
    head = list(islice(rest, _LINES_TO_TELL))
    return head, chain(head, rest)


def _open_text(path: StrPath, stack: ExitStack, stray_returns: bool) -> IO[str]:
    """With `stray_returns`, a lone CR ends a line only if the file starts with no LF."""
    stream: Any
    if path == STDIN:
        stream = sys.stdin.buffer
    else:
        stream = stack.enter_context(Path(path).expanduser().open("rb"))
    if stream.peek(2).startswith(_GZIP_MAGIC):
        stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
    encoding = _detect_encoding((head := stream.peek(4))[:256])
    start = head.decode(encoding, "ignore")
    newline = "\n" if stray_returns and ("\n" in start or "\r" not in start) else None
    text = io.TextIOWrapper(
        stream, encoding, "surrogateescape" if encoding == "utf-8" else _MARK, newline
    )
    stack.callback(text.detach)  # Standard input must stay open.
    return text


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    guess = "utf-16-be" if even > odd else "utf-16-le"
    has_line_ends = b"\n" not in head or "\n" in head.decode(guess, "ignore")
    return guess if abs(even - odd) > len(head) // 8 and has_line_ends else "utf-8"


def write_lines(lines: Iterable[str], path: StrPath) -> int:
    """Write UTF-8 to a file, a `.gz` file or `-`, standard output. Return the number of lines.

    A file appears only when it is complete, so `lines` may stream from the file it replaces.
    """
    count = 0
    with ExitStack() as stack:
        file: Any = sys.stdout
        if path != STDIN:
            opener = gzip.open if os.fspath(path).endswith(".gz") else open
            draft = stack.enter_context(replacing(path))
            file = stack.enter_context(opener(draft, "wt", encoding="utf-8", newline="\n"))
        for line in lines:
            file.write(line + "\n")
            count += 1
    return count


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a draft file that takes the place of `path` in one step, if the block succeeds."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        yield target
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.draft")
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:  # A full disk names no file.
        raise (
            error
            if error.filename or not error.errno
            else OSError(error.errno, error.strerror, str(target))
        ) from None
    finally:
        draft.unlink(missing_ok=True)
