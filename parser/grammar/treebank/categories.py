"""The symbols of a treebank grammar as values, and their spelling in grammar files.

`NP^S` is an NP with the mark S. `@NP^S~NN~left~JJ` is an unfinished one: its head is an NN, and it
last grew on the left, by a JJ. `=NP` is an NP that does not have a phrase as its only child. These
signs are percent-encoded in a treebank's own labels, so no label can be taken for one. No other
module knows the spelling.
"""

import re
from functools import lru_cache
from typing import Literal, NamedTuple
from urllib.parse import unquote

from parser.grammar.productions import Symbol, Word

Kind = Literal["tag", "phrase", "branching", "unfinished"]
_PREFIXES: dict[Kind, str] = {"branching": "=", "unfinished": "@"}
_KINDS = {prefix: kind for kind, prefix in _PREFIXES.items()}
_MARK, _FIELD = "^", "~"
_SIGNS = re.compile(r"[%@=^~\s]")


class Category(NamedTuple):
    """A treebank's label, with all that the grammar adds to it.

    >>> category = category_of("@NP^S~NN~left~JJ")
    >>> category.label, category.marks, category.head.label, category.siblings
    ('NP', ('S',), 'NN', ('JJ',))
    """

    label: str
    marks: tuple[str, ...] = ()
    kind: Kind = "phrase"
    # An unfinished phrase that grows from its head knows the head, and the side of its last child.
    head: "Category | None" = None
    side: str = ""
    siblings: tuple[str, ...] = ()  # The labels that an unfinished phrase remembers, latest first.

    @property
    def is_unfinished(self) -> bool:
        return self.kind == "unfinished"

    @property
    def whole(self) -> "Category":
        """The finished phrase that this is a stage of."""
        return Category(self.label, self.marks)

    @property
    def coarse(self) -> "Category":
        """The category in the coarsest grammar, which has no marks and no memory."""
        return Category(self.label, kind=self.kind)

    @property
    def name(self) -> str:
        return _spell(self)

    @property
    def symbol(self) -> Symbol:
        """As rules have it. The terminals of a treebank grammar are its tags."""
        return Word(self.name) if self.kind == "tag" else self.name


@lru_cache(maxsize=2**16)
def _spell(category: Category) -> str:
    fields = [_MARK.join(map(_quoted, (category.label, *category.marks)))]
    if category.head:
        fields += [category.head.name, category.side]
    return _PREFIXES.get(category.kind, "") + _FIELD.join(
        [*fields, *map(_quoted, category.siblings)]
    )


def _quoted(label: str) -> str:
    return _SIGNS.sub(lambda sign: "".join(f"%{byte:02X}" for byte in sign[0].encode()), label)


@lru_cache(maxsize=2**16)
def category_of(symbol: Symbol) -> Category:
    """Undo `Category.symbol`."""
    if isinstance(symbol, Word):
        return category_of(symbol.text)._replace(kind="tag")
    kind = _KINDS.get(symbol[:1], "phrase")
    first, *fields = symbol.removeprefix(_PREFIXES.get(kind, "")).split(_FIELD)
    label, *marks = map(unquote, first.split(_MARK))
    head, side = None, ""
    if fields[1:2] in (["left"], ["right"]):
        head, side, fields = category_of(fields[0]), fields[1], fields[2:]
    return Category(label, tuple(marks), kind, head, side, tuple(map(unquote, fields)))
