"""The three kinds of grammar that are counted from a treebank."""

from collections.abc import Sequence
from typing import ClassVar, Self

from parser.config.schema import Config, GrammarConfig
from parser.errors import InputError
from parser.models.registry import register_model
from parser.models.supervised.treebank_pcfg import TreebankPcfg
from parser.trees import Tree


class CountedPcfg(TreebankPcfg):
    task = "counted"
    sections: ClassVar = {"grammar": GrammarConfig}

    @classmethod
    def for_trees(cls, config: Config, trees: Sequence[Tree]) -> Self:
        """Estimate the grammar from `trees`."""
        return cls(config, cls.describe(config, trees))


@register_model("treebank-pcfg")
class MarkovPcfg(CountedPcfg):
    can = frozenset({"k_best"})


@register_model("lexicalized-pcfg")
class LexicalizedPcfg(CountedPcfg):
    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if config.grammar.horizontal < 0 or config.grammar.binarization != "head":
            raise InputError(
                "a lexicalized-pcfg needs binarization = head, and horizontal of 0 or more"
            )


@register_model("latent-pcfg")
class LatentPcfg(CountedPcfg):
    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if config.grammar.horizontal < 0:
            raise InputError("a latent-pcfg needs a grammar.horizontal of 0 or more")
