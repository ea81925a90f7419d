"""A CRF over a treebank grammar's anchored rules, after Durrett and Klein (2015).

A span CRF, trained beside it, first picks the spans that are worth the grammar's while.
"""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor, nn

from parser.chart import TreeCRF
from parser.chart.anchored import AnchoredChart
from parser.config.schema import AnchoredConfig, Config
from parser.io.storage import Contents
from parser.models.base import Prediction, Search
from parser.models.registry import register_model
from parser.models.supervised.tagging import TaggingModel
from parser.nn.anchors import NeuralAnchors, SparseAnchors
from parser.nn.chains import LIKELIER_THAN_NOT, ChainInventory
from parser.nn.encoder.sentences import Encoded, Encoder
from parser.nn.scorers import SpanScorer
from parser.nn.surface import gap_features
from parser.nn.vocabulary import by_frequency
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.encodings.anchoring import Anchored, chain_of, encode_anchored
from parser.trees.encodings.spans import ChainSpan, decode_spans, parents_first


@register_model("anchored-crf")
class AnchoredCrf(TaggingModel):
    sections: ClassVar = {"anchored": AnchoredConfig}

    rules: Tensor
    barred: Tensor  # [3, symbols]: over one word, over several, and over the sentence.

    def __init__(self, config: Config, encoder: Encoder) -> None:
        super().__init__(config, encoder)
        data, crf, dim = self.description.data, config.crf, encoder.fencepost_dim
        self.symbols = {tuple(symbol): number for number, symbol in enumerate(data["symbols"])}
        self.chains = ChainInventory(map(chain_of, self.symbols))
        rules = [tuple(self.symbols[tuple(symbol)] for symbol in rule) for rule in data["rules"]]
        self._rule_ids = {rule: number for number, rule in enumerate(rules)}
        self.register_buffer(
            "rules", torch.tensor(rules, dtype=torch.long).view(-1, 3), persistent=False
        )
        roots = set(map(tuple, data["roots"]))
        barred = [
            (s[0] != "word", s[0] == "word", s not in roots and s[0] != "word")
            for s in self.symbols
        ]
        self.register_buffer("barred", torch.tensor(barred).T, persistent=False)

        self.span_scorer = SpanScorer(dim, crf.span_dim, crf.dropout)
        sizes = len(rules), len(self.symbols)
        self.scorers = nn.ModuleDict()
        if config.anchored.features != "sparse":
            self.scorers["neural"] = NeuralAnchors(dim, crf.label_dim, *sizes, crf.dropout)
        if config.anchored.features != "neural":
            self.scorers["sparse"] = SparseAnchors(data["features"], *sizes)

    @classmethod
    def describe(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
    ) -> Contents:
        description = super().describe(config, trees, partial)
        encoded = [encode_anchored(tree, config.crf.binarization) for tree in trees]
        nodes = [node for tree in encoded for node in tree]
        sparse = () if config.anchored.features == "neural" else trees
        description.data |= {
            "symbols": by_frequency(node.symbol for node in nodes),
            "rules": by_frequency((node.symbol, *node.children) for node in nodes if node.children),
            "roots": by_frequency(tree[0].symbol for tree in encoded),
            "features": by_frequency(
                (f for t in sparse for f in gap_features(t.words)), config.anchored.min_count
            ),
        }
        return description

    def _spans(self, encoded: Encoded) -> TreeCRF:
        scores = self.span_scorer(encoded.fenceposts).unsqueeze(-1)
        return TreeCRF(scores, encoded.lengths, backend=self.config.crf.backend)

    @torch.no_grad()
    def _kept(self, spans: TreeCRF) -> Tensor:
        """The best tree's spans, and so many of the likeliest others."""
        spans = TreeCRF(
            spans.log_potentials.detach(), spans.lengths, backend=self.config.crf.backend
        )
        place = torch.arange(spans.log_potentials.shape[1], device=spans.lengths.device)
        kept = (place[:, None] <= place) & (place < spans.lengths[:, None, None])
        if per_word := self.config.anchored.spans_per_word:
            ranks = (
                spans.marginals.flatten(1)
                .argsort(descending=True, stable=True)
                .argsort(1)
                .view_as(kept)
            )
            kept &= (ranks < per_word * spans.lengths[:, None, None]) | (
                spans.argmax.squeeze(-1) > 0
            )
        return kept

    def score(
        self, kept: Tensor, encoded: Encoded, sentences: Sequence[Sequence[str]]
    ) -> tuple[AnchoredChart, Tensor, Tensor]:
        """The chart, and the scores of its rules and of its cells."""
        chart = AnchoredChart(kept, encoded.lengths, self.rules)
        found = [scorer(chart, encoded.fenceposts, sentences) for scorer in self.scorers.values()]
        rules, cells = (sum(parts[1:], parts[0]) for parts in zip(*found, strict=True))
        barred = self.barred[(chart.cells[:, 2] > chart.cells[:, 1]).long()]
        barred[chart.roots] |= self.barred[2]
        return chart, rules, cells.masked_fill(barred, -torch.inf)

    def tree_loss(self, encoded: Encoded, trees: Sequence[Tree]) -> Tensor:
        golds = [encode_anchored(tree, self.config.crf.binarization) for tree in trees]
        spans = self._spans(encoded)
        gold = torch.zeros_like(spans.log_potentials)
        for row, nodes in enumerate(golds):
            gold[row, [node.start for node in nodes], [node.end - 1 for node in nodes]] = 1.0
        chart, rules, cells = self.score(
            self._kept(spans) | (gold[..., 0] > 0), encoded, [t.words for t in trees]
        )
        # Swapping subtrees can make a rule that the grammar lacks. Such a tree teaches spans only.
        rows = [row for row, nodes in enumerate(golds) if self._derives(nodes)]
        numbers = chart.numbers.cpu().numpy()
        splits = {(cell, left): at for at, (cell, left, _) in enumerate(chart.splits.tolist())}
        in_cells, in_rules = [], []
        for row in rows:
            for start, end, symbol, split, children in golds[row]:
                in_cells.append((cell := numbers[row, start, end - 1], self.symbols[symbol]))
                if children:
                    rule = self._rule_ids[tuple(map(self.symbols.__getitem__, (symbol, *children)))]
                    in_rules.append((splits[cell, numbers[row, start, split - 1]], rule))
        gold_score = sum(
            scores[self.rules.new_tensor(places).view(-1, 2).unbind(1)].sum()
            for scores, places in ((cells, in_cells), (rules, in_rules))
        )
        return chart.totals(rules, cells)[rows].sum() - gold_score - spans.log_prob(gold).sum()

    def _derives(self, nodes: Sequence[Anchored]) -> bool:
        rules = (tuple(map(self.symbols.get, (n.symbol, *n.children))) for n in nodes if n.children)
        root = self.symbols.get(nodes[0].symbol)
        return (
            root is not None
            and not self.barred[2, root]
            and all(r in self._rule_ids for r in rules)
        )

    def peak_memory(self, count: int, size: int, search: Search) -> int:
        return super().peak_memory(count, size, search) + 64 * count * size**2 * len(self.chains)

    @torch.no_grad()
    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        words = [each.words for each in sentences]
        encoded = self.encoder.encode(words)
        chart, rules, cells = self.score(self._kept(self._spans(encoded)), encoded, words)
        marginals = chart.marginals(rules, cells)
        brackets = marginals @ self.chains.has_bracket
        if self.config.crf.decode == "viterbi":
            gains, symbols = chart.marginals(rules, cells, best=True).max(1)
        else:
            gains, symbols = ((brackets - LIKELIER_THAN_NOT) @ self.chains.has_bracket.T).max(1)
            gains[chart.roots], symbols[chart.roots] = marginals[chart.roots].max(1)
        found: list[list[tuple[ChainSpan, list[float]]]] = [[] for _ in words]
        (chosen,) = (gains > 0).nonzero(as_tuple=True)
        for (row, first, last), symbol, shares in zip(
            chart.cells[chosen].tolist(),
            symbols[chosen].tolist(),
            brackets[chosen].clamp(max=1).tolist(),
            strict=True,
        ):
            confidences = [shares[bracket] for bracket in self.chains.brackets[symbol]]
            found[row].append((ChainSpan(first, last + 1, self.chains[symbol]), confidences))
        results = []
        for row_words, tags, phrases in zip(words, self.predict_tags(encoded), found, strict=True):
            phrases.sort(key=lambda phrase: parents_first(phrase[0]))
            tree = decode_spans([span for span, _ in phrases], row_words, tags)
            results.append(
                [Prediction(tree, [c for _, shares in phrases for c in shares], None, not phrases)]
            )
        return results
