"""The grammars that are read off a treebank, as models. They have text files, and no weights."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import ClassVar, Self

from parser.config.schema import Config
from parser.errors import InputError
from parser.grammar.treebank.categories import category_of
from parser.grammar.treebank.collins import CollinsGrammar
from parser.grammar.treebank.config import GrammarConfig
from parser.grammar.treebank.estimating import Texts
from parser.grammar.treebank.latent import LatentGrammar
from parser.grammar.treebank.markov import MarkovGrammar
from parser.io.storage import Contents
from parser.models.base import Model, Prediction, Search
from parser.models.registry import register_model
from parser.runtime.threads import in_threads
from parser.text.spelling import printed_words
from parser.text.splitting import splits_hyphens
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.heads import HeadRules
from parser.trees.span_probabilities import SpanProbabilities
from parser.trees.tree import ROOT


class CountedPcfg(Model):
    """A grammar that is counted from trees in one pass."""

    task = "counted"
    sections: ClassVar = {"grammar": GrammarConfig}
    grammar_class: ClassVar[type[MarkovGrammar | CollinsGrammar | LatentGrammar]]

    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__()
        self.config, self.description = config, description
        self.grammar = self.grammar_class.read(description.texts(), config.grammar)

    @classmethod
    def for_trees(cls, config: Config, trees: Sequence[Tree]) -> Self:
        """Estimate the grammar from `trees`."""
        sentences = [tree.words for tree in trees]
        description = Contents({"splits_hyphens": splits_hyphens(sentences)})
        description.data.update(printed_words(sentences, config.text.language))
        description.add_texts(cls._estimate(config, trees, HeadRules.load(config.grammar.heads)))
        return cls(config, description)

    @classmethod
    def _estimate(cls, config: Config, trees: Sequence[Tree], heads: HeadRules) -> Texts:
        return cls.grammar_class.estimate(trees, config.grammar, heads).texts()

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

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        """Expected counts, up to 1. They exceed the probabilities only through unary chains."""
        labels = self.span_labels()
        results = [SpanProbabilities.zeros(each.words, labels) for each in sentences]
        for each in results:
            if not self.grammar.parse(each.words, 1)[0].is_fallback:
                for (label, start, end), count in self.grammar.posteriors(each.words)[0].items():
                    if label in labels:
                        each.labelled[start, end, labels.index(label)] = min(count, 1)
                each.spans[:] = each.labelled.sum(2).clip(max=1)
        return results

    def span_labels(self) -> list[str]:
        coarse = self.grammar.coarse
        parents = (category_of(rule.parent) for rule in coarse.productions)
        categories = chain(parents, *(coarse.skipped or {}).values())
        return sorted({each.label for each in categories if not each.is_unfinished} - {ROOT})


@register_model("treebank-pcfg")
class TreebankPcfg(CountedPcfg):
    """The plain, Markov and annotated grammars."""

    can = frozenset({"k_best", "span_probabilities"})
    grammar_class = MarkovGrammar
    grammar: MarkovGrammar


@register_model("lexicalized-pcfg")
class LexicalizedPcfg(CountedPcfg):
    grammar_class = CollinsGrammar

    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if config.grammar.horizontal < 0 or config.grammar.binarization != "head":
            raise InputError(
                "a lexicalized-pcfg needs binarization = head, and horizontal of 0 or more"
            )


@register_model("latent-pcfg")
class LatentPcfg(CountedPcfg):
    can = frozenset({"span_probabilities"})
    grammar_class = LatentGrammar

    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if config.grammar.horizontal < 0:
            raise InputError("a latent-pcfg needs a grammar.horizontal of 0 or more")

    @classmethod
    def _estimate(cls, config: Config, trees: Sequence[Tree], heads: HeadRules) -> Texts:
        seed = config.train.seed
        return LatentGrammar.estimate(trees, config.grammar, heads, seed, in_threads).texts()
