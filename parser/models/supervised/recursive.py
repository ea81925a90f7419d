"""A recursive network, trained by max-margin. It reranks a PCFG's k best, or searches by itself."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from parser.config.schema import Config, DecoderConfig, GrammarConfig, RecursiveConfig
from parser.errors import InputError
from parser.grammar.treebank.estimating import Analysis
from parser.grammar.treebank.markov import MarkovGrammar
from parser.io.storage import Contents
from parser.models.base import Prediction, Search
from parser.models.registry import register_model
from parser.models.supervised.tagging import TaggingModel
from parser.nn.chains import ChainInventory
from parser.nn.composition import Composer, Node
from parser.nn.encoder.sentences import Encoded, Encoder
from parser.nn.vocabulary import by_frequency
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.encodings.spans import ChainSpan, decode_spans, encode_spans
from parser.trees.heads import HeadRules
from parser.trees.tree import with_tags

# A binary tree: the start, end and chain number of each node.
Labelled = frozenset[tuple[int, int, int]]
_FOLDS = 5


@register_model("recursive")
class Recursive(TaggingModel):
    sections: ClassVar = {
        "decoder": DecoderConfig,
        "recursive": RecursiveConfig,
        "grammar": GrammarConfig,
    }
    can = TaggingModel.can | {"k_best"}

    def __init__(self, config: Config, encoder: Encoder) -> None:
        super().__init__(config, encoder)
        self.chains, decoder = ChainInventory(self.description.data["chains"]), config.decoder
        self.composer = Composer(
            encoder.dim, encoder.fencepost_dim, decoder.dim, len(self.chains), decoder.dropout
        )
        reranks = config.recursive.candidates
        self.grammar = (
            MarkovGrammar.read(self.description.texts(), config.grammar) if reranks else None
        )
        self._rivals: dict[tuple[str, ...], list[Labelled]] = {}

    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if config.train.init and config.recursive.candidates:
            raise InputError(
                "a reranker's grammar cannot be fine-tuned; train it anew on all the data"
            )

    @classmethod
    def describe(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
    ) -> Contents:
        description = super().describe(config, trees, partial)
        chains = by_frequency(
            span.chain for tree in trees for span in encode_spans(tree) if span.chain
        )
        description.data["chains"] = [(), *chains]
        if config.recursive.candidates:
            description.add_texts(_estimate(trees, config).texts())
        return description

    def prepare(self, trees: Sequence[Tree]) -> None:
        """A tree's rivals come from a grammar that has not seen it, so they err as on new text."""
        for fold in range(min(_FOLDS, len(trees)) if self.grammar else 0):
            others = [tree for at, tree in enumerate(trees) if at % _FOLDS != fold]
            grammar = _estimate(others or trees, self.config)
            for tree in trees[fold::_FOLDS]:
                self._rivals[tuple(tree.words)] = self._parse_rivals(grammar, tree.words)

    def _parse_rivals(self, grammar: MarkovGrammar, words: Sequence[str]) -> list[Labelled]:
        return [
            self._labelled(each.tree)
            for each in grammar.parse(words, self.config.recursive.candidates)
        ]

    def _labelled(self, tree: Tree) -> Labelled:
        """A chain that training lacked is cut down to its outermost label."""
        ids = self.chains.ids
        spans = encode_spans(tree, self.config.crf.binarization)
        return frozenset(
            (start, end, ids.get(chain, ids.get(chain[:1], 0))) for start, end, chain in spans
        )

    def _node_scores(
        self, read: tuple[Tensor, Tensor], trees: Iterable[tuple[int, Labelled]]
    ) -> list[Tensor]:
        """For each tree of a row, the scores of its nodes, in sorted order."""
        numbers: dict[Node, int] = {}
        members = []
        for row, tree in trees:
            stack: list[int] = []
            by_span = {}
            for start, end, chain in sorted(tree, key=lambda node: (node[1], -node[0])):
                children = (stack.pop(-2), stack.pop()) if end - start > 1 else ()
                stack.append(
                    numbers.setdefault(Node(row, start, end, chain, *children), len(numbers))
                )
                by_span[start, end] = stack[-1]
            members.append([by_span[span] for span in sorted(by_span)])
        scores = self.composer(read, list(numbers))
        return list(
            scores[[n for member in members for n in member]].split(list(map(len, members)))
        )

    def _totals(
        self, read: tuple[Tensor, Tensor], trees: Sequence[Sequence[Labelled]]
    ) -> list[list[float]]:
        found = iter(
            self._node_scores(
                read, ((row, tree) for row, group in enumerate(trees) for tree in group)
            )
        )
        return [torch.stack([next(found) for _ in group]).sum(1).tolist() for group in trees]

    def tree_loss(self, encoded: Encoded, trees: Sequence[Tree]) -> Tensor:
        read, golds = self.composer.read(encoded), list(map(self._labelled, trees))
        with torch.no_grad():
            rivals = self._strongest_rivals(read, trees, golds)
        scores = self._node_scores(read, [*enumerate(golds), *enumerate(rivals)])
        loss = read[0].new_zeros(())
        for gold, rival, right, other in zip(
            golds, rivals, scores, scores[len(golds) :], strict=False
        ):
            is_wrong = torch.tensor(
                [node not in gold for node in sorted(rival)], device=other.device
            )
            loss = loss + (other.sum() + is_wrong.sum() - right.sum()).relu()
            # Search compares single nodes, and may miss the rival that breaks the tree's margin.
            loss = loss + (0.5 - right).relu().sum() + (0.5 + other[is_wrong]).relu().sum()
        return loss

    def _strongest_rivals(
        self, read: tuple[Tensor, Tensor], trees: Sequence[Tree], golds: Sequence[Labelled]
    ) -> list[Labelled]:
        """The best trees when each wrong node earns a margin of one."""
        if not self.grammar:
            chains = {(row, *node[:2]): node[2] for row, gold in enumerate(golds) for node in gold}

            def costs(nodes: Sequence[Node]) -> Tensor:
                right = torch.tensor([chains.get(node[:3], -1) for node in nodes])
                return (right[:, None] != torch.arange(len(self.chains))).to(read[0])

            found = self.composer.search(
                read, [len(t.words) for t in trees], self.config.decoder.beam, costs
            )
            return [frozenset(node[1:4] for node in beam[0]) for beam in found]
        rivals = [
            self._rivals.get(tuple(t.words)) or self._parse_rivals(self.grammar, t.words)
            for t in trees
        ]
        return [
            max(zip(group, totals, strict=True), key=lambda pair: pair[1] + len(pair[0] - gold))[0]
            for group, totals, gold in zip(rivals, self._totals(read, rivals), golds, strict=True)
        ]

    def peak_memory(self, count: int, size: int, search: Search) -> int:
        width = max(search.k_best, self.config.decoder.beam, self.config.recursive.candidates)
        return 2 * super().peak_memory(count, size, search._replace(k_best=width))

    @torch.no_grad()
    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        words = [each.words for each in sentences]
        encoded, count = self.encoder.encode(words), search.k_best or 1
        read, tags = self.composer.read(encoded), self.predict_tags(encoded)
        if self.grammar:
            found = [
                self.grammar.parse(sentence, max(count, self.config.recursive.candidates))
                for sentence in words
            ]
            totals = self._totals(
                read, [[self._labelled(each.tree) for each in parses] for parses in found]
            )
            return [self._ranked(*row)[:count] for row in zip(found, totals, tags, strict=True)]
        results = []
        beams = self.composer.search(
            read, list(map(len, words)), max(count, self.config.decoder.beam)
        )
        for beam, row_words, row_tags in zip(beams, words, tags, strict=True):
            spans = (
                [ChainSpan(n.start, n.end, self.chains[n.label]) for n in nodes] for nodes in beam
            )
            distinct = dict.fromkeys(decode_spans(tree, row_words, row_tags) for tree in spans)
            results.append(list(map(Prediction, distinct))[:count])
        return results

    def _ranked(
        self, found: Sequence[Analysis], totals: Sequence[float], tags: list[str]
    ) -> list[Prediction]:
        weight = self.config.recursive.grammar_weight
        pairs = sorted(
            zip(found, totals, strict=True),
            key=lambda x: -x[1] - weight * (x[0].log_probability or 0),
        )
        distinct = dict.fromkeys(with_tags(each.tree, tags) for each, _ in pairs)
        return [Prediction(tree, is_fallback=found[0].is_fallback) for tree in distinct]


def _estimate(trees: Sequence[Tree], config: Config) -> MarkovGrammar:
    return MarkovGrammar.estimate(trees, config.grammar, HeadRules.load(config.grammar.heads))
