"""An evaluation as one HTML page, with no script and nothing to fetch."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, islice
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from parser.errors import InputError
from parser.io.files import StrPath, read_lines
from parser.metrics.counts import counted_brackets, match_brackets
from parser.metrics.params import Params
from parser.trees.flat import Flat
from parser.trees.formats.drawing import draw_svg
from parser.trees.tree import Span

_WORST = 20
_MISSING, _WRONG = "#1b6e3c", "#c62828"


class Judged(NamedTuple):
    """A sentence, with the kind and the cost of each of its errors."""

    gold: Flat
    predicted: Flat
    errors: list[tuple[str, int]]
    place: str


def check_replaceable(report: StrPath, overwrite: bool, inputs: Iterable[object]) -> None:
    """Raise `InputError` if writing `report` would lose a file of the user's.

    An earlier report may be replaced, and with `overwrite` so may any file but one of `inputs`.
    """
    path = Path(report).expanduser()
    if path.is_dir():
        raise InputError(f"{report} is a folder; --report takes a file name")
    if not (path.is_file() and path.stat().st_size):
        return
    for given in inputs:
        name = os.path.expanduser(given) if isinstance(given, str | os.PathLike) else ""
        if os.path.exists(name) and path.samefile(name):
            raise InputError(f"{report} is also an input; choose another --report")
    head = islice(read_lines(path, strict=False), 10)
    if not (overwrite or any(line.endswith(": parsing report</title>") for line in head)):
        raise InputError(
            f"{report} exists, and is not an earlier report; choose another --report, "
            "or give --overwrite"
        )


def render_report(
    names: tuple[str, str], summary: Mapping[str, Any], sentences: Sequence[Judged], params: Params
) -> str:
    """The page's HTML. `names` are those of the gold trees and of the system."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    wrong = [each for each in sentences if each.errors]
    worst = sorted(wrong, key=lambda each: -sum(cost for _, cost in each.errors))[:_WORST]
    page = template.render(
        gold=names[0], system=names[1], worst=[_describe(each, params) for each in worst],
        missing=_MISSING, wrong=_WRONG, comparison=summary.get("comparison"), summary=summary,
    )  # fmt: skip
    return page.encode(errors="replace").decode()


def _describe(sentence: Judged, params: Params) -> dict[str, Any]:
    gold, predicted = sentence.gold, sentence.predicted
    kept = [tag not in params.deleted for tag in gold.tags]
    return {
        "place": sentence.place,
        "text": " ".join(gold.words),
        "cost": sum(cost for _, cost in sentence.errors),
        "kinds": Counter(kind for kind, _ in sentence.errors).most_common(),
        "gold": Markup(draw_svg(gold.tree(), _unmatched(gold, predicted, kept, params), _MISSING)),
        "predicted": Markup(
            draw_svg(predicted.tree(), _unmatched(predicted, gold, kept, params), _WRONG)
        ),
    }


def _unmatched(tree: Flat, other: Flat, kept: Sequence[bool], params: Params) -> Iterator[Span]:
    brackets, theirs = (counted_brackets(each.spans, kept, params) for each in (tree, other))
    alone = Counter(brackets) - Counter(match_brackets(brackets, theirs, params))
    positions = [0, *accumulate(kept)]
    for label, start, end in tree.spans:
        if alone[counted := (label, positions[start], positions[end])] > 0:
            alone[counted] -= 1
            yield Span(label, start, end)
