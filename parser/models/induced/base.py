"""What models induced from text share: they bracket the words, and punctuation is put back."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from parser.models.base import Model, Prediction, Search
from parser.trees.constraints import PartialTree
from parser.trees.encodings.spans import ChainSpan, decode_spans, parents_first
from parser.trees.punctuation import Keep

PUNCTUATION_TAG = "PUNCT"


class Phrase(NamedTuple):
    """The label of a span, and the probability that the span is a phrase."""

    label: str
    confidence: float


class Analysis(NamedTuple):
    """A binary tree over words without punctuation. Phrases are keyed by start and end."""

    phrases: dict[tuple[int, int], Phrase]
    tags: list[str]


class InducedModel(Model):
    """A model that parses only the words that it keeps. A subclass defines `analyse`."""

    @property
    def keep(self) -> Keep:
        """Whether it keeps punctuation, case and digits."""
        keep: Keep = self.config.pcfg.keep
        return keep

    @abstractmethod
    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        """Parse a batch of sentences that have only kept words, and at least one."""

    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        return [[best] for best in self._predict([sentence.words for sentence in sentences])]

    def _predict(self, sentences: Sequence[Sequence[str]]) -> list[Prediction]:
        kept = [self.keep.by_spelling(words) for words in sentences]
        content = [
            [words[at] for at in places] for words, places in zip(sentences, kept, strict=True)
        ]
        analyses = iter(self.analyse([words for words in content if words]) if any(kept) else ())
        return [
            with_punctuation(next(analyses) if places else Analysis({}, []), words, places)
            for words, places in zip(sentences, kept, strict=True)
        ]


def with_punctuation(analysis: Analysis, words: Sequence[str], kept: Sequence[int]) -> Prediction:
    """Each mark joins the lowest phrase over both its neighbours, or at an edge the whole."""
    tags = [PUNCTUATION_TAG] * len(words)
    for position, tag in zip(kept, analysis.tags, strict=True):
        tags[position] = tag
    spans, confidences = [], []
    for start, end in sorted(analysis.phrases, key=parents_first):
        label, confidence = analysis.phrases[start, end]
        extent = (0, len(words)) if end - start == len(kept) else (kept[start], kept[end - 1] + 1)
        spans.append(ChainSpan(*extent, (label,)))
        confidences.append(min(1.0, confidence))
    return Prediction(decode_spans(spans, words, tags), confidences)
