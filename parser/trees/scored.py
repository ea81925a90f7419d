"""A tree with the model's confidence in it, and its place in a text."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from parser.trees.tree import Tree


class ScoredSpan(NamedTuple):
    """A phrase over `words[start:end]`, and any probability that the model has for it."""

    label: str
    start: int
    end: int
    confidence: float | None


class Phrase(NamedTuple):
    """A `ScoredSpan` with its text, which is the original's from `start_char` to `end_char`."""

    label: str
    start: int
    end: int
    confidence: float | None
    text: str
    start_char: int
    end_char: int


class ScoredTree(NamedTuple):
    """`confidence` is the probability of all the phrases together, if the model has one.

    A fallback stands in where the model has no parse. `offsets` has the start and end of each word
    in the original string, and `text` runs from the first word to the last. Given tokens count as
    one string, with a space between each two.
    """

    tree: Tree
    confidence: float | None
    spans: list[ScoredSpan]
    is_fallback: bool
    text: str
    offsets: list[tuple[int, int]]

    def phrases(self, *labels: str) -> list[Phrase]:
        """Those with one of these labels, or all; parents first."""
        shift = self.offsets[0][0] if self.offsets else 0
        own = (span for span in self.spans if not labels or span.label in labels)
        placed = (
            (span, self.offsets[span.start][0], self.offsets[span.end - 1][1]) for span in own
        )
        return [Phrase(*span, self.text[a - shift : b - shift], a, b) for span, a, b in placed]

    def _repr_svg_(self) -> str:
        return self.tree.to_svg()


class Source(NamedTuple):
    """Where a sentence's words are in raw text, as in a `ScoredTree`."""

    text: str
    offsets: list[tuple[int, int]]


def scored_tree(
    tree: Tree,
    confidences: Sequence[float] | None,
    probability: float | None,
    is_fallback: bool,
    source: Source | None = None,
) -> ScoredTree:
    spans = tree.spans()
    pairs = zip(spans, [None] * len(spans) if confidences is None else confidences, strict=True)
    if source is None:
        words = tree.words
        starts = accumulate((len(word) + 1 for word in words), initial=0)
        source = Source(
            " ".join(words), [(at, at + len(w)) for w, at in zip(words, starts, strict=False)]
        )
    return ScoredTree(
        tree, probability, [ScoredSpan(*x, own) for x, own in pairs], is_fallback, *source
    )


def located(
    sentence: str, spans: Sequence[tuple[int, int]], offset: int = 0
) -> tuple[list[str], Source]:
    """The words and their source, for the tokens of a sentence that starts at `offset`."""
    text = sentence[spans[0][0] : spans[-1][1]] if spans else ""
    offsets = [(offset + start, offset + end) for start, end in spans]
    return [sentence[start:end] for start, end in spans], Source(text, offsets)
