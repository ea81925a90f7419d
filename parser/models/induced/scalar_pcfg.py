"""Plain rule tables: the baseline that shows what symbol embeddings add."""

import torch
from torch import Tensor, nn

from parser.config.schema import Config
from parser.io.storage import Contents
from parser.models.induced.pcfg import Pcfg
from parser.models.registry import register_model
from parser.models.sizes import check_dense_grammar


@register_model("scalar-pcfg")
class ScalarPcfg(Pcfg):
    """The model of the preset `scalar-pcfg`."""

    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        check_dense_grammar(config)

    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__(config, description)
        total = len(self.names)
        self.roots = nn.Parameter(torch.randn(self.nonterminals))
        self.binary = nn.Parameter(torch.randn(self.nonterminals, total, total))
        self.emissions = nn.Parameter(torch.randn(config.pcfg.preterminals, len(self.lexicon)))

    def rules(self, code: Tensor) -> tuple[Tensor, Tensor]:
        binary = self.binary.flatten(1).log_softmax(-1).view_as(self.binary)
        return binary, self.roots.log_softmax(-1)

    def terms(self, code: Tensor, ids: Tensor) -> Tensor:
        return self.emissions.log_softmax(-1)[:, ids].permute(1, 2, 0)
