"""The methods of `Parser` that give the probabilities of all spans."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Unpack

import torch

from parser.api.loaded import Loaded
from parser.errors import InputError
from parser.inference.batches import in_batches
from parser.inference.chunks import chunked
from parser.inference.inputs import AnySentence, Input, InputSentence, Known
from parser.io.limits import checked_words
from parser.search.request import Search
from parser.trees.span_probabilities import SpanProbabilities

if TYPE_CHECKING:
    from parser.models.supervised.crf.probabilities import LabelledCrf


class ProbabilityMethods(Loaded):
    def chart(self, sentence: AnySentence, **known: Unpack[Known]) -> SpanProbabilities:
        """The probability of every span, and of each label there. A notebook shows a picture.

        The arguments are those of `parse`, and the probabilities are conditional on constraints.

        Raises:
            InputError: The model has no such probabilities, and as `parse` does.

        >>> from spanwise import Parser
        >>> chart = Parser.load().chart("The old dog slept.")
        >>> bool(chart.labelled[0, 3, chart.labels.index("NP")] > 0.9)
        True
        """
        return next(self._charts([self._one(InputSentence(sentence, **known), False)]))

    def chart_many(self, sentences: Iterable[AnySentence]) -> Iterator[SpanProbabilities]:
        """`chart` for each sentence, lazily and in order."""
        return self._charts(self._many(sentences, "chart_many", "chart", False))

    def tree_crf(self, sentences: Iterable[AnySentence]) -> "LabelledCrf":
        """A `crf` model's whole distribution over the trees of one batch of sentences.

        Raises:
            InputError: The model is of another kind, there is no sentence, or one is empty.

        >>> from spanwise import Parser
        >>> crf, chains = Parser.load().tree_crf(["Dogs bark.", "The old dog slept."])
        >>> chains[crf.marginals[1, 0, 2].argmax()]
        ('NP',)
        """
        from parser.models.supervised.crf.model import CrfModel
        from parser.models.supervised.crf.probabilities import labelled_crf

        if not isinstance(self._model, CrfModel):
            raise InputError(f"{self._model.config.model!r} is no tree CRF; a `crf` model is")
        inputs = [*map(self._checked, self._many(sentences, "tree_crf", "a list", False))]
        if empty := [given.place for given in inputs if not given.sentence.words]:
            raise InputError(f"{empty[0]} is empty, so it has no trees")
        if not inputs:
            raise InputError("tree_crf needs at least one sentence")
        with torch.autocast(self._model.device.type, enabled=False):
            return labelled_crf(self._model, [self._model._as_read(x.for_model()) for x in inputs])

    def _checked(self, given: Input) -> Input:
        if given.problem:
            raise InputError(given.problem)
        checked_words(given.sentence.words, given.place)
        self._model.check(given.sentence, Search(), given.place)
        return given

    def _charts(self, inputs: Iterable[Input]) -> Iterator[SpanProbabilities]:
        model = self._model
        if "span_probabilities" not in model.can:
            raise InputError(
                f"{model.config.model!r} gives spans no probabilities; a `crf` model does"
            )

        def charts() -> Iterator[SpanProbabilities]:
            labels, checked = model.span_labels(), map(self._checked, inputs)
            # A result grows as the square of its sentence, and so chunks are cut by that.
            chunks = chunked(checked, characters=lambda x: len(x.sentence.words) ** 2)
            for chunk in self._watch.watched(chunks):
                full = [model._as_read(x.for_model()) for x in chunk if x.sentence.words]
                found = iter(in_batches(model, model.span_probabilities, full, attrgetter("words")))
                for words in (given.sentence.words for given in chunk):
                    chart = next(found) if words else SpanProbabilities.zeros(words, labels)
                    yield replace(chart, words=words)

        return charts()
