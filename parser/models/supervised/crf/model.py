"""The neural tree CRF: a CRF over unlabelled binary trees, then a label chain for each span."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.chart import TreeCRF
from parser.config.schema import Config
from parser.io.storage import Contents
from parser.models.base import Prediction, Search
from parser.models.registry import register_model
from parser.models.supervised.crf import decoding, probabilities
from parser.models.supervised.crf.agreement import Agreement
from parser.models.supervised.crf.calibration import Scaling
from parser.models.supervised.crf.function_tagger import FunctionTagger
from parser.models.supervised.crf.scores import check_constraints
from parser.models.supervised.crf.shapes import Shapes
from parser.models.supervised.crf.span_rules import SpanRules
from parser.models.supervised.tagging import (
    IGNORED,
    Losses,
    TaggingModel,
    TreeBatch,
    classification,
)
from parser.models.supervised.training_tree import once
from parser.nn.batching import id_tensor
from parser.nn.chains import ChainInventory
from parser.nn.encoder.sentences import Encoded, Encoder
from parser.nn.scorers import LabelScorer, SpanScorer
from parser.nn.vocabulary import by_frequency
from parser.trees import Tree
from parser.trees.constraints import PartialTree, Rule
from parser.trees.encodings.spans import encode_spans
from parser.trees.names import Names
from parser.trees.span_probabilities import SpanProbabilities


class SpanTargets(NamedTuple):
    """The spans of a batch's binarised gold trees.

    Attributes:
        cells: `[S, 3]`: each span's sentence, first word and last word.
        chains: `[S]`: the number of its chain of labels. 0 is no phrase, and -1 is unknown.
    """

    cells: Tensor
    chains: Tensor


@register_model("crf")
class CrfModel(TaggingModel):
    """The neural tree CRF of Zhang, Zhou and Li (2020), which the `crf` presets train.

    Subclass it and override `make_context` for a new encoder, `score_spans` for a new span scorer,
    or `tree_loss` to change the loss.
    """

    can = TaggingModel.can | {
        "constraints",
        "k_best",
        "samples",
        "span_probabilities",
        "partial_trees",
        "compiling",
    }
    _not_hooks: ClassVar = {"chart": "`score_spans`", "predict_tags": "`best_tags`"}

    def __init__(self, config: Config, encoder: Encoder) -> None:
        super().__init__(config, encoder)
        self.chains = ChainInventory(self.description.data["chains"])
        crf, dim = config.crf, encoder.fencepost_dim
        self.span_scorer = SpanScorer(dim, crf.span_dim, crf.dropout)
        self.label_scorer = LabelScorer(dim, crf.label_dim, len(self.chains), crf.dropout)
        counts = self.description.data.get("shapes")
        shapes = Shapes(counts, self.chains.chains, self.tags) if counts else None
        self.shapes = None if self.description.data.get("shapes_only_for_tags") else shapes
        self.agreement = Agreement(shapes, self.chains, self.tags) if shapes else None
        labels, tags = frozenset(self.chains.labels), frozenset(self.tags)
        mostly_tags = filter(self.agreement.is_mostly_tag, labels & tags) if self.agreement else ()
        self._names = Names(labels, tags, frozenset(mostly_tags))
        lines = self.description.data.get("calibration", {})
        self.calibration = {
            kind: Scaling(float(x["slope"]), float(x["shift"])) for kind, x in lines.items()
        }
        self.function_tagger = FunctionTagger.load(self.description, encoder.dim)
        if self.function_tagger:
            self.can = self.can | {"function_tags"}

    @classmethod
    def describe(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
    ) -> Contents:
        description = super().describe(config, trees, partial)
        encodings = [encode_spans(tree) for tree in trees]
        chains = by_frequency(span.chain for spans in encodings for span in spans)
        names = Names(frozenset().union(*chains), frozenset(description.data["tags"]))
        phrases = (names.split(tree)[0] for tree in partial)
        for rule in dict.fromkeys(rule for tree in phrases for rule in tree.rules.values()):
            # Inner brackets are read first.
            chain = tuple(label for label in reversed(rule.required) if label)
            if not any(map(rule.allows, [(), *chains])) and rule.allows(chain):
                chains.append(chain)
        description.data["chains"] = [(), *(chain for chain in chains if chain)]
        description.data["bare_roots"] = not all(spans[0].chain for spans in encodings)
        return description

    def speed_up(self) -> None:
        self._batch_scale = decoding.speed_up(self)

    def score_spans(self, encoded: Encoded) -> Tensor:
        """Each span's score, `[B, N, N]` by first and last word, in training and in parsing."""
        scores: Tensor = self.span_scorer(encoded.fenceposts)
        return scores

    def chart(self, encoded: Encoded) -> TreeCRF:
        """The distribution over each sentence's unlabelled binary trees."""
        return self._chart(self.score_spans(encoded), encoded.lengths)

    def collate(self, examples: Sequence[Tree | PartialTree]) -> TreeBatch:
        read = self._names.for_training
        return super().collate([x if isinstance(x, Tree) else read(x) for x in examples])

    def tree_targets(self, trees: Sequence[Tree]) -> SpanTargets:
        spans = [once(self._gold_spans, tree) for tree in trees]
        rows, table = np.arange(len(trees)).repeat([*map(len, spans)]), np.concatenate(spans)
        return SpanTargets(id_tensor(np.c_[rows, table[:, :2]]), id_tensor(table[:, 2]))

    def _gold_spans(self, tree: Tree) -> NDArray[np.int32]:
        spans, known = encode_spans(tree, self.config.crf.binarization), self.chains.ids
        # Restyling can join two chains into a new one, which then teaches no label.
        rows = [(start, end - 1, known.get(chain, IGNORED)) for start, end, chain in spans]
        return np.array(rows, np.int32)

    def tree_loss(self, encoded: Encoded, targets: SpanTargets) -> Losses:
        labels = self.label_scorer(encoded.fenceposts)(targets.cells)
        return self._structure_loss(encoded, targets.cells) + classification(labels, targets.chains)

    def partial_loss(self, encoded: Encoded, sentences: Sequence[PartialTree]) -> Tensor:
        """Minus the log of the probability that a tree has the given brackets."""
        scores, labels = self.score_spans(encoded), self.label_scorer(encoded.fenceposts)
        rules = SpanRules(sentences, self.chains, Rule())
        given = self._chart(rules.constrain(scores, labels), rules.lengths)
        return (self._chart(scores, rules.lengths).partition - given.partition).sum()

    def _structure_loss(self, encoded: Encoded, cells: Tensor) -> Tensor:
        scores, lengths = self.score_spans(encoded), encoded.lengths
        gold = torch.zeros_like(scores).index_put(cells.unbind(1), scores.new_ones(()))
        gold[:, 0, 0].fill_(1)  # True of every tree, and so of the spare rows of a padded batch.
        if self.config.crf.loss == "likelihood":
            rivals = self._chart(scores, lengths).partition
        else:  # Each wrong span earns a margin of one.
            rivals = self._chart(scores + 1 - gold, lengths).max
        return (rivals - torch.where(gold > 0, scores, 0.0).sum((1, 2))).sum()

    def check(self, sentence: PartialTree, search: Search, place: str) -> None:
        super().check(sentence, search, place)
        check_constraints(self, sentence, place)

    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        return decoding.start(self, sentences, search)()

    def start_search(
        self, sentences: Sequence[PartialTree], search: Search
    ) -> Callable[[], list[list[Prediction]]]:
        """Give the device its part of `search`. The result, when called, does the host's part."""
        if type(self).search is not CrfModel.search:  # A subclass's own search comes first.
            return lambda: self.search(sentences, search)
        return decoding.start(self, sentences, search)

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        return probabilities.span_probabilities(self, sentences)

    def span_labels(self) -> list[str]:
        return sorted(self.chains.labels)

    def _chart(self, scores: Tensor, lengths: Tensor | Sequence[int]) -> TreeCRF:
        return TreeCRF(scores.unsqueeze(-1), lengths, backend=self.config.crf.backend)
