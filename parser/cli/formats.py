"""The kinds of output that `spanwise parse` writes."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from parser.cli.sentences import Input
from parser.trees import Tree
from parser.trees.dependencies import Dependencies
from parser.trees.formats.conll import format_conllu
from parser.trees.scored import ScoredTree

_LINE_BREAKS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
TREE_FORMATS: dict[str, Callable[[Tree], str]] = {
    "ptb": str,
    "ascii": lambda tree: tree.to_ascii() + "\n",
    "svg": Tree.to_svg,
    "latex": Tree.to_latex,
}
FORMATS = ("ptb", "json", "conllu", "ascii", "svg", "latex")


class Style(NamedTuple):
    """`several` is the name of the option that asks for several trees a sentence, if one does."""

    format: str
    several: str | None
    is_binary: bool
    labels: Sequence[str]

    def shown(self, tree: Tree) -> Tree:
        return tree.binarized() if self.is_binary else tree


def format_trees(trees: Sequence[Tree], style: Style) -> str:
    text = "\n".join(TREE_FORMATS[style.format](style.shown(tree)) for tree in trees)
    return text + "\n" * (bool(style.several) and style.format != "ascii")


def format_dependencies(
    found: Sequence[Dependencies], number: int, given: Input, style: Style
) -> str:
    names = (f"{number}.{rank}" if style.several else number for rank in range(1, len(found) + 1))
    text = " ".join((given.source.text if given.source else " ".join(found[0].words)).split())
    return "\n".join(
        format_conllu(each, [f"sent_id = {name}", f"text = {text}"])
        for each, name in zip(found, names, strict=True)
    )


def format_json(trees: Sequence[ScoredTree], given: Input, style: Style) -> str:
    """The first tree's fields stand at the top, and all trees under the key `several`."""
    described = [_describe(each, given, style) for each in trees]
    record = {"words": trees[0].tree.words, "tags": trees[0].tree.tags, **described[0]}
    record |= given.source._asdict() if given.source else {}
    record |= {"error": given.problem} if given.problem else {}
    record |= {style.several: described} if style.several else {}
    return json_line(record)


def json_line(record: object) -> str:
    """Unicode's own line breaks are escaped, so that every reader sees one line a record."""
    return json.dumps(record, ensure_ascii=False).translate(_LINE_BREAKS)


def _describe(scored: ScoredTree, given: Input, style: Style) -> dict[str, Any]:
    spans = []
    for phrase in scored.phrases(*style.labels):
        fields = phrase._replace(
            confidence=phrase.confidence and round(phrase.confidence, 4)
        )._asdict()
        spans.append(fields if given.source else dict(list(fields.items())[:4]))
    confidence = scored.confidence and float(f"{scored.confidence:.4g}")
    described = {"tree": str(style.shown(scored.tree)), "confidence": confidence, "spans": spans}
    return described | ({"fallback": True} if scored.is_fallback else {})
