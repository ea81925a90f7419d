"""The neural tree CRF: a CRF over unlabelled binary trees, then a label chain for each span."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from parser.chart import TreeCRF
from parser.models.base import Model, Prediction
from parser.nn.batching import length_mask
from parser.nn.cells import cells_to_spans, spans_to_cells
from parser.nn.chains import ChainInventory
from parser.nn.encoder import Encoded, Encoder
from parser.nn.scorers import LabelScorer, SpanScorer
from parser.nn.vocabulary import by_frequency
from parser.settings import Config
from parser.storage import Contents
from parser.trees import Tree
from parser.trees.spans import ChainSpan, decode_spans, encode_spans, parents_first

# Brackets that are likelier than not can never cross. The excess is a margin for rounding.
_THRESHOLD = 0.50001


class _Labelled(NamedTuple):
    cells: Tensor  # [S, 3]
    chains: Tensor  # [S]
    probs: Tensor  # [S, brackets]: the probability that the tree has each bracket over the cell.


class CrfModel(Model):
    """After Zhang, Zhou and Li (2020), with a part-of-speech head."""

    def __init__(self, config: Config, encoder: Encoder) -> None:
        super().__init__()
        self.config, self.encoder, self.description = config, encoder, encoder.description
        self.tags: list[str] = self.description.data["tags"]
        self._tag_ids = {tag: number for number, tag in enumerate(self.tags)}
        self.chains = ChainInventory(self.description.data["chains"])
        crf, dim = config.crf, encoder.fencepost_dim
        self.span_scorer = SpanScorer(dim, crf.span_dim, crf.dropout)
        self.label_scorer = LabelScorer(dim, crf.label_dim, len(self.chains), crf.dropout)
        self.tag_scorer = nn.Linear(encoder.dim, len(self.tags))

    @classmethod
    def for_trees(cls, config: Config, trees: Sequence[Tree]) -> Self:
        """A new model, with vocabularies drawn from `trees`."""
        encoder = Encoder.for_sentences(config.encoder, [tree.words for tree in trees])
        encodings = [encode_spans(tree) for tree in trees]
        chains = by_frequency(span.chain for spans in encodings for span in spans)
        encoder.description.data["chains"] = [(), *(chain for chain in chains if chain)]
        encoder.description.data["tags"] = by_frequency(tag for tree in trees for tag in tree.tags)
        encoder.description.data["bare_roots"] = not all(spans[0].chain for spans in encodings)
        return cls(config, encoder)

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        return cls(config, Encoder(config.encoder, description))

    def size(self, words: Sequence[str]) -> int:
        return self.encoder.size(words)

    def forward(self, trees: Sequence[Tree]) -> Tensor:
        encoded = self.encoder([tree.words for tree in trees])
        device = encoded.lengths.device
        spans = [encode_spans(tree, self.config.crf.binarization) for tree in trees]
        cells = spans_to_cells(spans, device)
        chains = [self.chains.ids[span.chain] for row in spans for span in row]
        tags = [self._tag_ids[tag] for tree in trees for tag in tree.tags]

        def classification(scores: Tensor, targets: list[int]) -> Tensor:
            return cross_entropy(scores, torch.tensor(targets, device=device), reduction="sum")

        loss = (
            self._structure_loss(encoded, cells)
            + classification(self.label_scorer(encoded.fenceposts, cells), chains)
            + classification(self._tag_scores(encoded), tags) * self.config.crf.tag_weight
        )
        return loss / len(tags)

    def _structure_loss(self, encoded: Encoded, cells: Tensor) -> Tensor:
        scores = self.span_scorer(encoded.fenceposts)
        gold = torch.zeros_like(scores).index_put(cells.unbind(1), scores.new_ones(()))
        if self.config.crf.loss == "likelihood":
            return -self._chart(scores, encoded).log_prob(gold.unsqueeze(-1)).sum()
        # Each wrong span earns a margin of one.
        hinge: Tensor = self._chart(scores + 1 - gold, encoded).max - (scores * gold).sum((1, 2))
        return hinge.sum()

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Prediction]:
        encoded = self.encoder(sentences)
        crf = self._chart(self.span_scorer(encoded.fenceposts), encoded)
        marginals = crf.marginals.squeeze(-1)
        decode = self.config.crf.decode
        # A margin loss does not make the marginals probabilities.
        if decode == "mbr" or (decode == "auto" and self.config.crf.loss == "likelihood"):
            chosen = self._least_risk(marginals, encoded)
        else:
            chosen = self._label(crf.argmax.squeeze(-1).nonzero(), marginals, encoded)

        spans: list[list[ChainSpan]] = [[] for _ in sentences]
        confidences: list[list[float]] = [[] for _ in sentences]
        found = zip(
            cells_to_spans(chosen.cells), chosen.chains.tolist(), chosen.probs.tolist(), strict=True
        )
        in_order = sorted(found, key=lambda item: parents_first(item[0][1:]))
        for (row, start, end), chain, probs in in_order:
            spans[row].append(ChainSpan(start, end, self.chains[chain]))
            confidences[row] += [min(1.0, probs[b]) for b in self.chains.brackets[chain]]
        tags = iter(self._tag_scores(encoded).argmax(-1).tolist())
        return [
            Prediction(decode_spans(row, words, [self.tags[next(tags)] for _ in words]), confidence)
            for row, words, confidence in zip(spans, sentences, confidences, strict=True)
        ]

    def _label(self, cells: Tensor, marginals: Tensor, encoded: Encoded) -> _Labelled:
        """Give each cell its likeliest chain."""
        scores = self.label_scorer(encoded.fenceposts, cells)
        if not self.description.data["bare_roots"]:
            # Chain 0 is the empty one, and every training tree had a phrase over all its words.
            scores[:, 0].masked_fill_(_is_root(cells, encoded), -torch.inf)
        chain_probs = scores.softmax(-1)
        probs = marginals[cells.unbind(1)][:, None] * (chain_probs @ self.chains.has_bracket)
        return _Labelled(cells, chain_probs.argmax(-1), probs)

    def _least_risk(self, marginals: Tensor, encoded: Encoded) -> _Labelled:
        """The tree with the fewest expected wrong and missing brackets."""
        # No bracket is likelier than its span, so only O(n) spans need labels.
        cells = (marginals > _THRESHOLD).nonzero()
        _, likeliest, probs = self._label(cells, marginals, encoded)
        chains = ((probs - _THRESHOLD) @ self.chains.has_bracket.T).argmax(-1)
        # The sentence keeps its likeliest chain, however unsure that is.
        return _Labelled(cells, torch.where(_is_root(cells, encoded), likeliest, chains), probs)

    def _chart(self, scores: Tensor, encoded: Encoded) -> TreeCRF:
        return TreeCRF(scores.unsqueeze(-1), encoded.lengths, backend=self.config.crf.backend)

    def _tag_scores(self, encoded: Encoded) -> Tensor:
        """One row a word, sentence after sentence."""
        scores: Tensor = self.tag_scorer(encoded.words)
        return scores[length_mask(encoded.lengths, scores.shape[1])].float()


def _is_root(cells: Tensor, encoded: Encoded) -> Tensor:
    row, first, last = cells.unbind(1)
    return (first == 0) & (last == encoded.lengths[row] - 1)
