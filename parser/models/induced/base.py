"""What models induced from text share: they bracket the words, and punctuation is put back."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from parser.models.base import Model, Prediction, Search
from parser.trees.constraints import PartialTree
from parser.trees.encodings.spans import ChainSpan, decode_spans, parents_first
from parser.trees.kept import KeptSentence
from parser.trees.punctuation import Keep
from parser.trees.voting import UNLABELLED

PUNCTUATION_TAG = "PUNCT"


class Phrase(NamedTuple):
    """The label of a span, and the probability that the span is a phrase."""

    label: str
    confidence: float


class Analysis(NamedTuple):
    """A binary tree over the kept words. Phrases are keyed by start and end."""

    phrases: dict[tuple[int, int], Phrase]
    tags: list[str]
    probability: float | None = None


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

    def _sees(self, sentence: PartialTree) -> KeptSentence:
        """The words that it keeps of a sentence, with the constraints on them."""
        labels = self.span_labels() if sentence.rules else ()
        return KeptSentence.of(sentence, self.keep.by_spelling(sentence.words), labels)

    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        seen = list(map(self._sees, sentences))
        full = [sentence for sentence in seen if sentence.kept]
        found = iter(self._analyses(full, search) if full else ())
        empty = [Analysis({}, [], 1.0 if "samples" in self.can else None)] * (search.samples or 1)
        return [
            [with_punctuation(each, sentence) for each in (next(found) if sentence.kept else empty)]
            for sentence in seen
        ]

    def _analyses(self, sentences: Sequence[KeptSentence], search: Search) -> list[list[Analysis]]:
        return [[best] for best in self.analyse([sentence.words for sentence in sentences])]


def with_punctuation(analysis: Analysis, sentence: KeptSentence) -> Prediction:
    """The tree over all the sentence's tokens."""
    tags = [PUNCTUATION_TAG] * len(sentence.tokens)
    for position, tag in zip(sentence.kept, analysis.tags, strict=True):
        tags[position] = tag
    phrases = dict.fromkeys(sentence.short_brackets(), Phrase(UNLABELLED, 1.0))
    for span, phrase in analysis.phrases.items():
        for bracket in sentence.brackets(*span):
            phrases[bracket] = phrase
    spans, confidences = [], []
    for bracket in sorted(phrases, key=parents_first):
        label, confidence = phrases[bracket]
        spans.append(ChainSpan(*bracket, chain := sentence.names.get(bracket) or (label,)))
        confidences += [min(1.0, confidence)] * len(chain)
    return Prediction(decode_spans(spans, sentence.tokens, tags), confidences, analysis.probability)
