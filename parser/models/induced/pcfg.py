"""A PCFG in Chomsky normal form, trained by the likelihood of text. Subclasses give the rules."""

import zlib
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.chart import FactoredCFG, SentCFG
from parser.chart.grammar_chart import GrammarChart
from parser.config.schema import Config, PcfgConfig
from parser.errors import InputError
from parser.io.storage import Contents
from parser.models.base import Model
from parser.models.induced.base import Analysis, InducedModel, Phrase
from parser.models.induced.memory import grammar_memory
from parser.nn.batching import pad_ids
from parser.nn.cells import cells_to_spans
from parser.nn.emissions import Lexicon
from parser.search.request import Search


class Example(NamedTuple):
    """A training sentence, with any scores that steer training, by first and last word."""

    ids: list[int]
    focus: NDArray[np.float32] | None = None


class Tables(NamedTuple):
    """A whole grammar as probabilities, on the CPU. S is the number of all symbols."""

    roots: Tensor  # [NT]
    children: tuple[Tensor, ...]  # Pairs, [NT, S * S]; or left and right children, each [NT, S].
    words: Tensor  # [T, V]


class Pcfg(InducedModel):
    """A code is `[G, latent]`: a row a sentence, or one empty row if all share a grammar."""

    task = "induced"
    sections: ClassVar = {"pcfg": PcfgConfig}

    # The expected count of each symbol a sentence of the dev text, nonterminals first.
    usage: Tensor

    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__()
        self.config, self.description = config, description
        self.lexicon = Lexicon(description.data["words"])
        self.nonterminals = self.count_nonterminals()
        self.names = [f"N{number}" for number in range(self.nonterminals)]
        self.names += [f"T{number}" for number in range(config.pcfg.preterminals)]
        self.register_buffer("usage", torch.ones(len(self.names)))

    @classmethod
    def for_sentences(cls, config: Config, sentences: Sequence[Sequence[str]]) -> Self:
        lexicon = Lexicon.of_sentences(sentences, config.pcfg.vocabulary, config.pcfg.spelling)
        return cls(config, Contents({"words": lexicon.entries}))

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        return cls(config, description)

    def count_nonterminals(self) -> int:
        """Those of the chart."""
        return self.config.pcfg.nonterminals

    @abstractmethod
    def rules(self, code: Tensor) -> tuple[Tensor, ...]:
        """The log-probabilities that follow `terms` for a `SentCFG` or a `FactoredCFG`."""

    @abstractmethod
    def terms(self, code: Tensor, ids: Tensor) -> Tensor:
        """Log p(word | preterminal) for the words `[B, n]`, as `[B, n, T]`."""

    @property
    def latent(self) -> int:
        return 0

    def encode(self, ids: Tensor, lengths: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The code for standard normal `noise`, and its posterior's divergence from the prior."""
        return self.usage.new_zeros(1, 0), self.usage.new_zeros(len(ids))

    @cached_property
    @torch.no_grad()
    def is_factored(self) -> bool:
        """Whether `rules` gives left and right children apart, as a `FactoredCFG` takes them."""
        return len(self.rules(self.usage.new_zeros(1, self.latent))) == 3

    def memory(self, count: int, size: int, search: Search) -> int:
        pcfg = self.config.pcfg
        by_torch = self.device.type != "cpu" or pcfg.backend == "torch"
        return grammar_memory(
            count,
            size,
            nonterminals=self.nonterminals,
            preterminals=pcfg.preterminals,
            words=len(self.lexicon),
            factored=self.is_factored,
            shared=not self.latent,
            viterbi=pcfg.decode == "viterbi" and by_torch,
        )

    @torch.no_grad()
    def tables(self, code: Tensor | None = None) -> Tables:
        """By default, for the code at the prior's mean."""
        code = (torch.zeros(1, self.latent) if code is None else code).to(self.usage.device)
        *children, roots = (scores.exp().cpu() for scores in self.rules(code))
        words = self.terms(code, torch.arange(len(self.lexicon), device=code.device).unsqueeze(0))
        by_parent = tuple(table.reshape(self.nonterminals, -1) for table in children)
        return Tables(roots.flatten(), by_parent, words[0].T.exp().cpu())

    def chart(
        self, rows: Sequence[Sequence[int]], noise: Tensor, span_scores: Tensor | None = None
    ) -> tuple[GrammarChart, Tensor]:
        ids, lengths = pad_ids(rows, self.usage.device), torch.tensor([len(row) for row in rows])
        # Log-probabilities need more digits than bfloat16 has.
        with torch.autocast(ids.device.type, enabled=False):
            code, divergence = self.encode(ids, lengths, noise.to(ids.device))
            potentials = self.terms(code, ids), *self.rules(code)
        kind = SentCFG if len(potentials) == 3 else FactoredCFG
        backend = self.config.pcfg.backend
        return kind(potentials, lengths, span_scores=span_scores, backend=backend), divergence

    def forward(self, batch: Sequence[Example]) -> Tensor:
        rows = [example.ids for example in batch]
        noise = torch.randn(len(rows), self.latent)
        chart, divergence = self.chart(rows, noise, self._focus(batch))
        return (divergence - chart.partition).sum() / sum(map(len, rows))

    def _focus(self, batch: Sequence[Example]) -> Tensor | None:
        if batch[0].focus is None:
            return None
        size = max(len(example.ids) for example in batch)
        scores = np.zeros((len(batch), size, size), np.float32)
        for row, (ids, focus) in enumerate(batch):
            scores[row, : len(ids), : len(ids)] = focus
        return torch.from_numpy(scores).to(self.usage.device)

    def read(self, sentences: Sequence[Sequence[str]]) -> tuple[GrammarChart, Tensor]:
        """The chart, and each sentence's log-probability or, with a code, its ELBO."""
        rows = [self.lexicon.ids(words) for words in sentences]
        # Each sentence seeds its own draw, so that it scores the same in any batch.
        seeds = (zlib.crc32(str(row).encode()) for row in rows)
        noise = [
            torch.randn(self.latent, generator=torch.Generator().manual_seed(s)) for s in seeds
        ]
        chart, divergence = self.chart(rows, torch.stack(noise))
        return chart, chart.partition - divergence

    def log_probabilities(self, sentences: Sequence[Sequence[str]]) -> list[float]:
        return self.read(sentences)[1].tolist()

    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        rows = [self.lexicon.ids(words) for words in sentences]
        chart, _ = self.chart(rows, torch.zeros(len(rows), self.latent))
        trees = chart.mbr if self.config.pcfg.decode == "mbr" else chart.viterbi
        cells = (trees >= 0).nonzero()
        symbols = trees[cells.unbind(1)].tolist()
        confidences = chart.span_marginals[cells.unbind(1)].sum(-1).tolist()
        # No rule derives a lone word, so it gets the preterminal that is likeliest for it.
        priors = self.usage[self.nonterminals :].log()
        alone = (chart.log_potentials[0][:, 0] + priors).argmax(-1) + self.nonterminals
        analyses = [
            Analysis({}, [self.names[tag]] * len(row))
            for tag, row in zip(alone.tolist(), rows, strict=True)
        ]
        for (row, start, end), symbol, confidence in zip(
            cells_to_spans(cells), symbols, confidences, strict=True
        ):
            if end - start == 1:
                analyses[row].tags[start] = self.names[symbol]
            else:
                analyses[row].phrases[start, end] = Phrase(self.names[symbol], confidence)
        return analyses


def as_grammar(model: Model, name: str) -> Pcfg:
    if not isinstance(model, Pcfg):
        raise InputError(
            f"{name} is a model of the kind {model.config.model!r}, which gives sentences no "
            "probability; that takes one induced grammar"
        )
    return model
