"""A tree CRF's probabilities for all spans, where parsing needs those of only a few."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from parser.chart import TreeCRF
from parser.models.supervised.crf.posterior import CELLS_AT_ONCE, Posterior
from parser.models.supervised.crf.scores import label_scores, score
from parser.nn.batching import id_tensor, to_device
from parser.trees.constraints import PartialTree
from parser.trees.encodings.spans import Chain
from parser.trees.span_probabilities import SpanProbabilities

if TYPE_CHECKING:
    from parser.models.supervised.crf.model import CrfModel


class LabelledCrf(NamedTuple):
    """A trained parser's distribution over the binarised trees of a batch.

    Attributes:
        crf: On the model's device. Its cells are by first and last word.
        chains: What each of its labels stands for: the labels of the phrases over one span,
            outermost first. The first is `()`, a span that is no phrase.
    """

    crf: TreeCRF
    chains: list[Chain]


def _every_span(lengths: Sequence[int]) -> NDArray[np.int64]:
    """`[S, 3]`: each one's sentence, first word and last word, sentence by sentence."""
    position = np.arange(max(lengths))
    in_sentence = position < np.array(lengths)[:, None, None]
    return np.argwhere((position[:, None] <= position) & in_sentence)


@torch.no_grad()
def labelled_crf(model: "CrfModel", sentences: Sequence[PartialTree]) -> LabelledCrf:
    _, rules, scores, parts, *_ = score(model, sentences)
    posterior = Posterior(scores, scores[:0], label_scores(*parts), rules)
    potentials = scores.new_zeros(*scores.shape, len(model.chains))
    every = to_device(id_tensor(_every_span(rules.lengths)), scores.device)
    for cells in every.split(CELLS_AT_ONCE):
        potentials[cells.unbind(1)] = scores[cells.unbind(1)][:, None] + posterior.labels(cells)
    crf = TreeCRF(potentials, rules.lengths, backend=model.config.crf.backend)
    return LabelledCrf(crf, list(model.chains.chains))


@torch.no_grad()
def span_probabilities(
    model: "CrfModel", sentences: Sequence[PartialTree]
) -> list[SpanProbabilities]:
    _, rules, scores, parts, *_ = score(model, sentences)
    marginals = model._chart(scores, rules.lengths).marginals.squeeze(-1)
    posterior = Posterior(scores, marginals, label_scores(*parts), rules)
    cells, labels = _every_span(rules.lengths), model.span_labels()
    given = id_tensor(cells), torch.from_numpy(model.chains.label_table)
    every, columns = to_device(given, scores.device)
    pieces = [
        marginals[piece.unbind(1)][:, None] * (posterior.labels(piece).exp() @ columns)
        for piece in every.split(CELLS_AT_ONCE)
    ]
    shares = torch.cat(pieces).cpu().numpy()
    ends = cells[:, 0].searchsorted(np.arange(1, len(sentences)))
    return [
        SpanProbabilities.zeros(sentence.words, labels).with_spans(
            own[:, 1], own[:, 2] + 1, found[:, 1:], found[:, 0]
        )
        for sentence, own, found in zip(
            sentences, np.split(cells, ends), np.split(shares, ends), strict=True
        )
    ]
