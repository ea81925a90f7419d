"""Side data: what a plug-in is told about each training sentence, or about its spans."""

import json
import os
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parser.datasets.corpus import Sentence
from parser.errors import InputError, some_of
from parser.io.files import display_name, find_files, read_lines, split_fields
from parser.trees.formats.escaping import comparable

_LARGEST = float(np.finfo(np.float32).max)


class _Record(NamedTuple):
    """A line of a file. `words` is None if it has none, and so goes by its order."""

    place: str
    words: tuple[str, ...] | None
    fields: Mapping[str, Any]
    spans: Mapping[str, Any]


def with_side_data(
    sentences: Sequence[Sentence], given: Sequence[Any], names: Sequence[str], encoding: str | None
) -> list[Sentence]:
    """Each sentence with its values for `names`. From here on they go wherever it does.

    Args:
        given: Paths of JSON Lines and `.npy` files; or a dict in place of each line. Files that
            have the same name for their values are read as one, in order.
    """
    files, columns = list(_sources(given, encoding)), {}
    offered = [{name for x in records for name in (*x.fields, *x.spans)} for _, records in files]
    for name in names:
        if not (own := [file for file, has in zip(files, offered, strict=True) if name in has]):
            others = ", ".join(sorted(map(str, set().union(*offered))))[:200]
            raise InputError(
                f"this model needs the side data {name!r} from --side"
                + f", which has only {others}" * bool(others)
            )
        source, records = some_of([x for x, _ in own], 3), [x for _, each in own for x in each]
        columns[name] = _column(_matched(records, sentences, source), sentences, name)
    return [
        sentence._replace(side={name: columns[name][at] for name in names})
        for at, sentence in enumerate(sentences)
    ]


def _sources(given: Sequence[Any], encoding: str | None) -> Iterator[tuple[str, list[_Record]]]:
    if not all(isinstance(each, str | os.PathLike) for each in given):
        yield "side", [_record(each, f"side, item {at}") for at, each in enumerate(given, 1)]
        return
    for file in (file for path in given for file in find_files(path)):
        is_array = file.lower().endswith(".npy")
        yield display_name(file), list(_rows(file) if is_array else _lines(file, encoding))


def _rows(file: str) -> Iterator[_Record]:
    try:
        rows = np.atleast_1d(np.lib.format.open_memmap(file, "r"))
    except (ValueError, OSError) as error:
        raise InputError(f"{file}: not a NumPy array of numbers ({error})") from None
    for number, row in enumerate(rows, 1):
        yield _Record(f"{file}, row {number}", None, {Path(file).stem: row}, {})


def _lines(file: str, encoding: str | None) -> Iterator[_Record]:
    for number, line in enumerate(read_lines(file, encoding=encoding), 1):
        if line.strip():
            place = f"{display_name(file)}, line {number}"
            try:
                value = json.loads(line)
            except (ValueError, RecursionError) as error:
                raise InputError(f"{place}: not JSON ({getattr(error, 'msg', error)})") from None
            yield _record(value, place)


def _record(value: object, place: str) -> _Record:
    if not isinstance(value, Mapping):
        raise InputError(f'{place}: expected an object, such as {{"weight": 0.5}}')
    fields = dict(value)
    words, spans = fields.pop("words", None), fields.pop("spans", {})
    words = split_fields(words) if isinstance(words, str) else words
    is_tokens = isinstance(words, list | tuple) and all(isinstance(x, str) for x in words)
    if not (words is None or is_tokens):
        raise InputError(f'{place}: "words" must be a list of tokens, or a string of them')
    if not isinstance(spans, Mapping):
        raise InputError(f'{place}: "spans" must be an object, such as {{"reward": [[0, 2, 0.5]]}}')
    return _Record(place, None if words is None else _key(words), fields, spans)


def _key(words: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(comparable, words))


def _matched(
    records: Sequence[_Record], sentences: Sequence[Sentence], source: str
) -> Sequence[_Record]:
    """The record of each sentence: by its words if the records have any, and else in order."""
    if all(each.words is None for each in records):
        if len(records) != len(sentences):
            raise InputError(
                f"{source}: has side data for {len(records):,} sentences, but there are "
                f"{len(sentences):,} to train on; it needs one entry for each, in order"
            )
        return records
    by_words: defaultdict[tuple[str, ...], list[_Record]] = defaultdict(list)
    for each in records:
        if each.words is None:
            raise InputError(f'{each.place}: has no "words", though others do')
        by_words[each.words].append(each)
    matched, seen = [], Counter[tuple[str, ...]]()
    for number, sentence in enumerate(sentences, 1):
        key = whole if (whole := _key(sentence.tokens)) in by_words else _key(sentence.words)
        # The same caption may go with several pictures, so copies take their lines in turn.
        at = seen[key] if len(lines := by_words.get(key, [])) > 1 else 0
        if at >= len(lines):
            raise InputError(
                f"{source}: has no {'further ' * bool(lines)}line for training sentence "
                f"{number:,}, {' '.join(sentence.tokens)[:80]!r}"
            )
        matched.append(lines[at])
        seen[key] += 1
    return matched


def _column(records: Sequence[_Record], sentences: Sequence[Sentence], name: str) -> Sequence[Any]:
    is_of_spans = any(name in each.spans for each in records)
    for each in records:
        if name not in (each.spans if is_of_spans else each.fields):
            raise InputError(f"{each.place}: has no {name!r}" + ' in "spans"' * is_of_spans)
    if is_of_spans:
        return [_chart(*pair, name) for pair in zip(records, sentences, strict=True)]
    return _values(records, name)


def _chart(record: _Record, sentence: Sentence, name: str) -> NDArray[np.float32]:
    """By first and last kept word. Of spans that differ only in dropped marks, the narrowest."""
    size = len(sentence.tokens if record.words is None else record.words)
    kept = sentence.kept if size == len(sentence.tokens) else range(size)
    given, spans = record.spans[name], dict[tuple[int, int], float]()
    for span in given if isinstance(given, list | tuple) else [given]:
        match span:
            case [start, end, *rest] if len(rest) < 2 and _is_whole(start) and _is_whole(end):
                value, bracket = rest[0] if rest else 1, (int(start), int(end))
            case _:
                raise InputError(
                    f"{record.place}: {name!r} must be a list of [start, end, number] or "
                    f"[start, end], and has {span!r:.60}"
                )
        if not 0 <= bracket[0] < bracket[1] <= size:
            cause = f"is no span of the {size} words; `end` is exclusive"
        elif not (isinstance(value, Real) and value < _LARGEST and not value < -_LARGEST):
            cause = "needs a finite number"
        elif bracket in spans:
            cause = "is given twice"
        else:
            spans[bracket] = float(value)
            continue
        raise InputError(f"{record.place}: {span!r:.60} in {name!r} {cause}")
    chart = np.zeros((len(kept), len(kept)), np.float32)
    for bracket in sorted(spans, key=lambda span: span[0] - span[1]):
        first, stop = (bisect_left(kept, position) for position in bracket)
        if first < stop:
            chart[first, stop - 1] = spans[bracket]
    return chart


def _is_whole(value: object) -> bool:
    """An array of floats writes its positions as 4.0."""
    return isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())


def _values(records: Sequence[_Record], name: str) -> Sequence[Any]:
    """As arrays if any is numbers, unless some has lists of unequal length. Otherwise as given."""
    values = [each.fields[name] for each in records]
    try:
        arrays = list(map(np.asarray, values))
    except ValueError:
        arrays = []
    if not (numbers := [x for x in arrays if x.size and x.dtype.kind in "biuf"]):
        return [x.tolist() if isinstance(x, np.ndarray) else x for x in values]
    depth, found = numbers[0].ndim, []
    dtype = np.int64 if all(np.can_cast(x.dtype, np.int64) for x in numbers) else np.float32
    for record, value, array in zip(records, values, arrays, strict=True):
        array = np.zeros((0,) * depth) if depth and not array.size else array
        is_numbers = array.ndim == depth and array.dtype.kind in "biuf"
        if not (is_numbers and (abs(array.astype(float)) <= _LARGEST).all()):
            kind = f"finite numbers in lists {depth} deep" if depth else "a finite number"
            raise InputError(f"{record.place}: {name!r} must be {kind}, not {value!r:.60}")
        found.append(np.array(array, dtype))
    return found
