"""The spaCy component `spanwise`, with benepar's attributes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from spacy.language import Language
from spacy.tokens import Doc, Span, Token

from parser.errors import InputError
from parser.text.splitting import stream_sentences
from parser.trees.formats.escaping import escape
from parser.trees.tree import Tree, with_tags

if TYPE_CHECKING:
    from parser.api import Parser

__all__ = ["NonConstituentException", "SpanwiseComponent"]


class NonConstituentException(Exception):
    """The span is no phrase and no word of a tree. The name is benepar's."""


class _Constituent(NamedTuple):
    labels: tuple[str, ...]
    tree: Tree
    parent: tuple[int, int] | None
    children: list[tuple[int, int]]


class SpanwiseComponent:
    """Keeps each sentence's tree in `doc.user_data` as text, so that a `Doc` can be saved."""

    def __init__(self, parser: "Parser", disable_tagger: bool = False) -> None:
        self.parser, self.disable_tagger = parser, disable_tagger
        _register()

    def __call__(self, doc: Doc) -> Doc:
        return next(self.pipe([doc]))

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        remaining = iter(docs)
        while batch := list(islice(remaining, batch_size)):
            sentences = [
                (s, [t for t in s if not t.is_space]) for doc in batch for s in _sentences(doc)
            ]
            trees = self.parser.parse_many([t.text for t in tokens] for _, tokens in sentences)
            for (sentence, tokens), tree in zip(sentences, trees, strict=True):
                if self.disable_tagger:
                    tree = with_tags(
                        tree, (t.tag_ or tag for t, tag in zip(tokens, tree.tags, strict=True))
                    )
                else:
                    for token, tag in zip(tokens, tree.tags, strict=True):
                        token.tag_ = tag
                places = [token.i for token in tokens]
                sentence.doc.user_data[f"spanwise {sentence.start}"] = [
                    str(tree),
                    sentence.end,
                    places,
                ]
            yield from batch


def _sentences(doc: Doc) -> list[Span]:
    """Where no earlier component has found sentences, ours are used."""
    if not doc.has_annotation("SENT_START"):
        starts = {sentence.offset for sentence in stream_sentences(doc.text.splitlines(True))}
        first = min(starts, default=0)
        for token in doc[1:]:
            token.is_sent_start = token.idx in starts and token.idx != first
    return list(doc.sents)


@lru_cache(maxsize=256)
def _index(
    text: str, start: int, end: int, places: tuple[int, ...]
) -> dict[tuple[int, int], _Constituent]:
    """By first and last token, parents first. The top one is the sentence, with any white space."""
    root = Tree.from_string(text)
    only = root.children[0] if len(root.children) == 1 else root
    found: dict[tuple[int, int], _Constituent] = {}
    pending: list[tuple[Any, int, tuple[int, int] | None]] = [(only, 0, None)]
    while pending:
        tree, first, parent = pending.pop()
        span = (places[first], places[first + len(tree.words) - 1] + 1) if parent else (start, end)
        labels, lowest = [], tree
        while not lowest.is_tag:
            labels += [lowest.label] * (lowest is not root)
            if len(lowest.children) != 1:
                break
            lowest = lowest.children[0]
        found[span] = _Constituent(tuple(labels), tree, parent, [])
        if parent:
            found[parent].children.append(span)
        children = () if lowest.is_tag else lowest.children
        firsts = accumulate((len(child.words) for child in children), initial=first)
        pending += [(child, at, span) for child, at in zip(children, firsts, strict=False)][::-1]
    if len(places) == 1:
        found.setdefault((places[0], places[0] + 1), found[start, end])
    return found


@lru_cache(maxsize=256)
def _escaped_words(text: str) -> list[str]:
    return list(map(escape, Tree.from_string(text).words))


def _find(part: Span | Token) -> tuple[_Constituent, dict[tuple[int, int], _Constituent]]:
    start, end = (part.i, part.i + 1) if isinstance(part, Token) else (part.start, part.end)
    sentence = part.doc[start].sent.start
    if f"spanwise {sentence}" not in part.doc.user_data:
        raise InputError(
            "this Doc has no parse here; add the component `spanwise` after any that sets sentences"
        )
    text, stop, places = part.doc.user_data[f"spanwise {sentence}"]
    index = _index(text, sentence, stop, tuple(places))
    tokens = [escape(token.text) for token in part.doc[sentence:stop] if not token.is_space]
    if tokens != _escaped_words(text):
        raise InputError("this Doc's tokens have changed since it was parsed; parse it again")
    if (start, end) not in index:
        raise NonConstituentException(f"{part.text!r} is not a constituent")
    return index[start, end], index


def _labels(part: Span | Token) -> tuple[str, ...]:
    return _find(part)[0].labels


def _parse_string(part: Span | Token) -> str:
    return str(_find(part)[0].tree)


def _parent(part: Span | Token) -> Span | None:
    parent = _find(part)[0].parent
    return None if parent is None else part.doc[parent[0] : parent[1]]


def _children(span: Span) -> Iterator[Span]:
    return (span.doc[start:end] for start, end in _find(span)[0].children)


def _constituents(span: Span) -> Iterator[Span]:
    inside = ((a, b) for a, b in _find(span)[1] if span.start <= a and b <= span.end)
    return (span.doc[start:end] for start, end in inside)


def _register() -> None:
    """Extension names are global, so they are taken only when a component is made."""
    shared = (_labels, _parse_string, _parent)
    wanted: list[tuple[Any, Any]] = [
        (Span, getter) for getter in (*shared, _children, _constituents)
    ]
    wanted += [(Token, getter) for getter in shared]
    for kind, getter in wanted:
        taken = kind.get_extension(name := getter.__name__[1:])
        if taken and taken[2] is not getter:
            raise InputError(
                f"{kind.__name__}._.{name} is taken by another package, such as benepar; "
                "do not import it beside the component `spanwise`"
            )
    for kind, getter in wanted:
        kind.set_extension(getter.__name__[1:], getter=getter, force=True)


@Language.factory(
    "spanwise", default_config={"model": None, "device": "auto", "disable_tagger": False}
)
def make_component(
    nlp: Language, name: str, model: str | None, device: str, disable_tagger: bool
) -> SpanwiseComponent:
    from parser.api import Parser  # spaCy imports this module whenever it makes a pipeline.

    return SpanwiseComponent(Parser.load(model, device=device), disable_tagger)
