"""The `pcfg` section of a config."""

from typing import Annotated, Literal

from msgspec import Meta

from parser.config.schema import Amount, Positive, Section, Symbols, Width
from parser.trees.punctuation import Keep


class PcfgConfig(Section, frozen=True):
    nonterminals: Symbols = 30
    preterminals: Symbols = 60
    dim: Width = 256
    word_dim: Width = 256
    rules: Literal["linear", "composed"] = "linear"
    rank: Symbols = 128
    latent_dim: Width = 64
    posterior_dim: Width = 512
    vocabulary: Positive = 10_000
    spelling: bool = False
    keep_punctuation: bool = False
    keep_case: bool = False
    keep_digits: bool = False
    teachers: str = ""
    focus: Amount = 3.0
    endings: Amount = 0.0
    edges: Amount = 0.0
    punctuation: Amount = 0.0
    context_vectors: bool = False
    starts: Annotated[int, Meta(ge=0, le=1000)] = 0
    start_epochs: Positive = 6
    students: Annotated[int, Meta(ge=0, le=1000)] = 0
    decode: Literal["mbr", "viterbi"] = "mbr"
    backend: Literal["auto", "numba", "torch", "triton"] = "auto"

    @property
    def keep(self) -> Keep:
        return Keep(self.keep_punctuation, self.keep_case, self.keep_digits)

    def __post_init__(self) -> None:
        if self.students and not self.starts:
            raise ValueError("students need starts to learn from")
