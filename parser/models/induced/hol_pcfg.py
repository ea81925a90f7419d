"""Hol-PCFG: a simple PCFG with holographic scores (Nickel et al., 2016) in place of networks.

A child's score is its vector times the circular convolution of its parent's with a relation's. All
Fourier coefficients have magnitude 1, so a vector is kept as its phases, which a convolution adds.
"""

import math

import torch
from torch import Tensor, nn

from parser.config.schema import Config
from parser.errors import InputError
from parser.io.storage import Contents
from parser.models.induced.pcfg import Pcfg
from parser.models.registry import register_model
from parser.models.sizes import check_factored_grammar
from parser.nn.emissions import WordSoftmax

# The published first values of the factors on the scores of roots, of rules and of words.
_SCALES = (2.0, 12.7, 9.2)


def _phases(count: int, dim: int) -> nn.Parameter:
    """Random, and in a unit in which a step turns a vector as far as one in its own space would."""
    return nn.Parameter(2 * math.pi * (torch.rand(count, dim // 2) - 0.5) / math.sqrt(dim // 2))


def _vectors(phases: Tensor) -> Tensor:
    """Unit vectors in the Fourier basis, which has the same inner products as the usual one."""
    unit = math.sqrt(phases.shape[-1])
    angles = unit * phases
    return torch.cat([angles.cos(), angles.sin()], -1) / unit


class _PhaseSoftmax(WordSoftmax):
    def vectors(self) -> Tensor:
        return _vectors(self.table)


@register_model("hol-pcfg")
class HolPcfg(Pcfg):
    """The model of the preset `hol-pcfg`."""

    @classmethod
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        check_factored_grammar(config, config.pcfg.nonterminals)
        if config.pcfg.dim % 2 or config.pcfg.word_dim % 2:
            raise InputError("hol-pcfg needs an even pcfg.dim and pcfg.word_dim")

    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__(config, description)
        dim, word_dim = config.pcfg.dim, min(config.pcfg.dim, config.pcfg.word_dim)
        self.root, self.symbols = _phases(1, dim), _phases(len(self.names), dim)
        self.sides, self.emission = _phases(2, dim), _phases(1, word_dim)
        self.log_scales = nn.Parameter(torch.tensor(_SCALES).log())
        self.words = _PhaseSoftmax(word_dim // 2, len(self.lexicon))
        self.words.table = _phases(len(self.lexicon), word_dim)

    def rules(self, code: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        scales, children = self.log_scales.exp(), _vectors(self.symbols)
        parents = _vectors(self.symbols[: self.nonterminals] + self.sides.unsqueeze(1))
        left, right = (scales[1] * parents @ children.T).log_softmax(-1)
        roots = scales[0] * _vectors(self.root) @ children[: self.nonterminals].T
        return left, right, roots.log_softmax(-1)

    def terms(self, code: Tensor, ids: Tensor) -> Tensor:
        phases = self.symbols[self.nonterminals :, : self.emission.shape[1]]
        preterminals = _vectors(phases + self.emission)
        return self.words.forward(self.log_scales[2].exp() * preterminals.unsqueeze(0), ids)
