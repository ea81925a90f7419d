"""Parsing a test set from raw text, so that the model finds its own sentences and tokens."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from parser.evaluation.typography import paragraphs
from parser.io.files import StrPath, find_files, read_lines
from parser.search.request import Search
from parser.trees.english_only import is_other
from parser.trees.flat import NO_TREE, Flat
from parser.trees.formats.detection import is_conllu
from parser.trees.formats.escaping import plain_spelling

if TYPE_CHECKING:
    from parser.models.base import Model

_ENDS_A_WORD = re.compile(r"[.,;:?!%)\]}]+|n't|'(s|d|m|re|ve|ll)", re.IGNORECASE)
_STARTS_A_WORD = re.compile(r"[(\[{$#]|[A-Z]+\$")


def rebuilt_text(gold: Sequence[Flat], language: str = "") -> str:
    """The gold words spaced and spelled as their language is written. English is one paragraph.

    >>> rebuilt_text([Flat("`` I ca n't . ''".split(), "`` PRP MD RB . ''".split(), [])])
    '"I can\\'t."'
    """
    if is_other(language):
        found = paragraphs((tree.words for tree in gold), language)
        return "\n\n".join(" ".join(each.text for each in paragraph) for paragraph in found)
    parts = []
    for tree in gold:
        space, is_quoting = " ", False
        for word, tag in zip(tree.words, tree.tags, strict=True):
            spelled = word if "\u2018" <= word <= "\u201e" else plain_spelling(word)
            is_straight = word == '"'  # Some treebanks give both its uses one tag.
            is_quoting ^= is_straight
            opens = tag == "``" or (is_straight and is_quoting and tag != "''")
            closes = not opens and (is_straight or tag in ("''", "POS", "HYPH"))
            parts += ["" if closes or _ENDS_A_WORD.fullmatch(spelled) else space, spelled]
            space = "" if opens or tag == "HYPH" or _STARTS_A_WORD.fullmatch(spelled) else " "
    return "".join(parts).lstrip()


def read_text(path: StrPath, encoding: str | None) -> str:
    """The text of files, each a paragraph or more. That of CoNLL-U is in its comments."""
    parts = []
    for file in find_files(path):
        lines = list(read_lines(file, encoding=encoding))
        parts.append(" ".join(_conllu_text(lines)) if is_conllu(file, lines) else "\n".join(lines))
    return "\n\n".join(parts)


def _conllu_text(lines: Sequence[str]) -> Iterator[str]:
    for line in lines:
        if line.startswith(("# newdoc", "# newpar")):
            yield "\n\n"
        elif match := re.match(r"# ?text ?= ?(.*)", line):
            yield match[1]


def parse_text(model: "Model", text: str, search: Search) -> Iterator[Flat]:
    """The trees that `spanwise parse` gives. A sentence that it cannot parse has no words."""
    from parser.inference.inputs import Tokenizer
    from parser.inference.pipeline import Job, best_tree, run_job

    inputs = Tokenizer.of(model).read_text(text)
    for chunk in run_job(Job(lambda: model, search, best_tree), inputs):
        yield from (NO_TREE if x.problem else Flat.of(x.value) for x in chunk)
