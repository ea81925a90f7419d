"""The grammars that are read off a treebank, as models. They have text files, and no weights."""

import math
from collections.abc import Sequence
from typing import Self

from parser.config.schema import Config
from parser.grammar.treebank.collins import CollinsGrammar
from parser.grammar.treebank.latent import LatentGrammar
from parser.grammar.treebank.markov import MarkovGrammar
from parser.io.storage import Contents
from parser.models.base import Model, Prediction, Search
from parser.runtime.threads import in_threads
from parser.text.splitting import splits_hyphens
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.heads import HeadRules

_KINDS: dict[str, type[MarkovGrammar | CollinsGrammar | LatentGrammar]] = {
    "treebank-pcfg": MarkovGrammar,
    "lexicalized-pcfg": CollinsGrammar,
    "latent-pcfg": LatentGrammar,
}


class TreebankPcfg(Model):
    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__()
        self.config, self.description = config, description
        self.grammar = _KINDS[config.model].read(description.texts(), config.grammar)
        self.can = frozenset({"k_best"} if isinstance(self.grammar, MarkovGrammar) else ())

    @staticmethod
    def describe(config: Config, trees: Sequence[Tree]) -> Contents:
        """Estimate the grammar."""
        heads, kind = HeadRules.load(config.grammar.heads), _KINDS[config.model]
        if kind is LatentGrammar:
            texts = kind.estimate(
                trees, config.grammar, heads, config.train.seed, in_threads
            ).texts()
        else:
            texts = kind.estimate(trees, config.grammar, heads).texts()
        description = Contents({"splits_hyphens": splits_hyphens(tree.words for tree in trees)})
        description.add_texts(texts)
        return description

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        return cls(config, description)

    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        return [self._predict(sentence.words, search) for sentence in sentences]

    def _predict(self, words: Sequence[str], search: Search) -> list[Prediction]:
        found = self.grammar.parse(words, search.k_best or 1)
        if found[0].is_fallback or not search.probabilities:
            return [Prediction(each.tree, is_fallback=each.is_fallback) for each in found]
        expected, total = self.grammar.posteriors(words)
        return [
            Prediction(
                tree,
                [min(1.0, float(expected.get(span, 0.0))) for span in tree.spans()]
                if expected
                else None,
                None if total is None or score is None else min(1.0, math.exp(score - total)),
            )
            for tree, score, _ in found
        ]
