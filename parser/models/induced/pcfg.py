"""A PCFG in Chomsky normal form, trained by the likelihood of text. Subclasses give the rules."""

import zlib
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.chart import FactoredCFG, SentCFG
from parser.chart.grammar_chart import GrammarChart
from parser.config.schema import Config
from parser.errors import InputError
from parser.io.limits import MAX_FACTORED_RULES
from parser.io.storage import Contents
from parser.models.base import Model
from parser.models.induced.base import Analysis, InducedModel, Phrase
from parser.models.induced.config import PcfgConfig
from parser.models.induced.memory import grammar_memory
from parser.models.sizes import check_size, weights_that_fit
from parser.nn.batching import id_tensor, pad_ids, to_device, to_host
from parser.nn.cells import cells_to_spans
from parser.nn.context_vectors import context_vectors
from parser.nn.emissions import Lexicon, WordSoftmax
from parser.search.request import Search
from parser.trees.constraints import PartialTree
from parser.trees.span_probabilities import SpanProbabilities


class Example(NamedTuple):
    """A training sentence of n words. It never holds a gold tree.

    Attributes:
        ids: The number of each word in the vocabulary.
        focus: `[n, n]`: any scores that steer training, by first and last word.
        words: The words that the grammar sees, as they were written.
        tokens: The whole sentence, with any punctuation that the grammar does not see.
        kept: The position in `tokens` of each of `words`.
    """

    ids: list[int]
    focus: NDArray[np.float32] | None = None
    words: Sequence[str] = ()
    tokens: Sequence[str] = ()
    kept: Sequence[int] = ()


class TextBatch(NamedTuple):
    """What `Pcfg.collate` makes of its examples."""

    ids: Tensor  # [B, N]
    lengths: Tensor  # [B]; 0 for a spare row of a padded batch.
    focus: Tensor | None  # [B, N, N]


class Tables(NamedTuple):
    """A whole grammar as probabilities, on the CPU. S is the number of all symbols."""

    roots: Tensor  # [NT]
    children: tuple[Tensor, ...]  # Pairs, [NT, S * S]; or left and right children, each [NT, S].
    words: Tensor  # [T, V]


class Pcfg(InducedModel):
    """A PCFG that is learned from text. A subclass makes its layers, `rules` and `terms`.

    Symbols are numbered with the NT nonterminals first and then the T preterminals; S is NT + T.
    A *code* `[G, latent]` gives each sentence a different grammar, as in the compound PCFG. By
    default all sentences share one grammar, and the code is an empty `[1, 0]` that can be ignored.

    Attributes:
        nonterminals: NT.
        preterminals: T.
        lexicon: The vocabulary, of `len(lexicon)` words.
    """

    task = "induced"
    sections: ClassVar = {"pcfg": PcfgConfig}
    can = frozenset({"compiling", "span_probabilities"})
    _not_hooks: ClassVar = {"chart": "`rules`, `terms` or `encode`"}

    # The expected count of each symbol per sentence of the dev text, nonterminals first.
    usage: Tensor

    def __init__(self, config: Config, description: Contents) -> None:
        super().__init__()
        self.config, self.description = config, description
        self.lexicon = Lexicon(description.data["words"], self.keep)
        self.nonterminals = self.count_nonterminals()
        self.preterminals = config.pcfg.preterminals
        self.names = [f"N{number}" for number in range(self.nonterminals)]
        self.names += [f"T{number}" for number in range(config.pcfg.preterminals)]
        self.register_buffer("usage", torch.ones(len(self.names)))

    @classmethod
    def for_sentences(cls, config: Config, sentences: Sequence[Sequence[str]]) -> Self:
        """An untrained grammar with the vocabulary of `sentences`."""
        pcfg = config.pcfg
        lexicon = Lexicon.of_sentences(sentences, pcfg.vocabulary, pcfg.spelling, pcfg.keep)
        emissions = config.pcfg.preterminals * len(lexicon)
        keys = "pcfg.preterminals and pcfg.vocabulary"
        check_size(emissions, MAX_FACTORED_RULES, "rules for words", keys)
        with weights_that_fit(config):
            model = cls(config, Contents({"words": lexicon.entries}))
        if config.pcfg.context_vectors:
            tables = [each.table for each in model.modules() if isinstance(each, WordSoftmax)]
            if not tables:
                raise InputError(f"pcfg.context_vectors: {config.model!r} has no `WordSoftmax`")
            rows = list(map(lexicon.ids, sentences))
            for table in tables:
                table.detach().copy_(context_vectors(rows, *table.shape))
        return model

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        return cls(config, description)

    def count_nonterminals(self) -> int:
        """How many nonterminals the chart has."""
        return int(self.config.pcfg.nonterminals)

    @abstractmethod
    def rules(self, code: Tensor) -> tuple[Tensor, ...]:
        """The log-probabilities of the rules over symbols. Each may have a leading dimension G.

        Returns:
            For a `SentCFG`, log p(B, C | A) as `[NT, S, S]` and log p(A at the root) as `[NT]`.
            For a `FactoredCFG`, log p(B | A) and log p(C | A), each `[NT, S]`, and then the roots.
        """

    @abstractmethod
    def terms(self, code: Tensor, ids: Tensor) -> Tensor:
        """Log p(word | preterminal) for the words `[B, n]`, as `[B, n, T]`."""

    @property
    def latent(self) -> int:
        """The size of the code."""
        return 0

    def encode(self, ids: Tensor, lengths: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The code for standard normal `noise`, and its posterior's divergence from the prior."""
        return self.usage.new_zeros(1, 0), self.usage.new_zeros(len(ids))

    @cached_property
    @torch.no_grad()
    def is_factored(self) -> bool:
        """Whether `rules` gives left and right children apart, as a `FactoredCFG` takes them."""
        return len(self.rules(self.usage.new_zeros(1, self.latent))) == 3

    def peak_memory(self, count: int, size: int, search: Search) -> int:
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
        terms = self.terms(code, torch.arange(len(self.lexicon), device=code.device).unsqueeze(0))
        *children, roots, words = (x.exp().cpu() for x in (*self.rules(code), terms[0].T))
        by_parent = tuple(table.reshape(self.nonterminals, -1) for table in children)
        return Tables(roots.flatten(), by_parent, words)

    def chart(
        self, rows: Sequence[Sequence[int]], noise: Tensor, span_scores: Tensor | None = None
    ) -> tuple[GrammarChart[Any], Tensor]:
        """The distribution over trees for rows of word numbers, and each code's divergence."""
        batch = TextBatch(pad_ids(rows), id_tensor([len(row) for row in rows]), span_scores)
        return self._chart(*to_device((batch, noise), self.usage.device))

    def _chart(self, batch: TextBatch, noise: Tensor) -> tuple[GrammarChart[Any], Tensor]:
        ids, lengths = batch.ids, batch.lengths
        # Log-probabilities need more digits than bfloat16 has.
        with torch.autocast(ids.device.type, enabled=False):
            code, divergence = self.encode(ids, lengths, noise)
            potentials = self.terms(code, ids), *self.rules(code)
        kind = SentCFG if len(potentials) == 3 else FactoredCFG
        backend = self.config.pcfg.backend
        return kind(potentials, lengths, span_scores=batch.focus, backend=backend), divergence

    def collate(self, examples: Sequence[Example]) -> TextBatch:
        rows = [example.ids for example in examples]
        lengths, focus = [len(row) for row in rows], None
        if examples[0].focus is not None:
            scores = np.zeros((len(rows), max(lengths), max(lengths)), np.float32)
            for target, length, example in zip(scores, lengths, examples, strict=True):
                target[:length, :length] = example.focus
            focus = torch.from_numpy(scores)
        return TextBatch(pad_ids(rows), id_tensor(lengths), focus)

    def forward(self, batch: TextBatch) -> Tensor:
        """The loss per word: minus the log-likelihood or, with a code, minus the ELBO."""
        ids, lengths, focus = batch
        noise = torch.randn(len(ids), self.latent, device=ids.device)
        is_real = lengths > 0
        chart, divergence = self._chart(TextBatch(ids, lengths.where(is_real, 2), focus), noise)
        return (divergence - chart.partition).where(is_real, 0.0).sum() / lengths.sum()

    def read(self, sentences: Sequence[Sequence[str]]) -> tuple[GrammarChart[Any], Tensor]:
        """The chart, and each sentence's log-probability or, with a code, its ELBO."""
        rows = [self.lexicon.ids(words) for words in sentences]
        # The draw is seeded by the sentence, so that it scores the same in any batch.
        seeds = (zlib.crc32(str(row).encode()) for row in rows)
        generators = (torch.Generator("cpu").manual_seed(seed) for seed in seeds)
        noise = [torch.randn(self.latent, generator=each, device="cpu") for each in generators]
        chart, divergence = self.chart(rows, torch.stack(noise))
        return chart, chart.partition - divergence

    def log_probabilities(self, sentences: Sequence[Sequence[str]]) -> list[float]:
        """Each sentence's log-probability or, with a code, its ELBO."""
        return self.read(sentences)[1].tolist()

    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        rows = [self.lexicon.ids(words) for words in sentences]
        chart, _ = self.chart(rows, torch.zeros(len(rows), self.latent))
        trees = chart.mbr if self.config.pcfg.decode == "mbr" else chart.viterbi
        # No rule derives a lone word, so it gets the preterminal that is likeliest for it.
        priors = self.usage[self.nonterminals :].log()
        alone = (chart.log_potentials[0][:, 0] + priors).argmax(-1) + self.nonterminals
        trees, shares, alone = to_host(trees, chart.span_marginals.sum(-1), alone)
        cells = (trees >= 0).nonzero()
        symbols, confidences = (each[cells.unbind(1)].tolist() for each in (trees, shares))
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

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        """Punctuation is placed as in its trees: inside the phrases over both its neighbours."""
        results = [SpanProbabilities.zeros(each.words, self.span_labels()) for each in sentences]
        kept = [(each, np.array(self.keep.by_spelling(each.words))) for each in results]
        if not (kept := [(each, places) for each, places in kept if len(places) > 1]):
            return results
        rows = [self.lexicon.ids([each.words[at] for at in places]) for each, places in kept]
        chart, _ = self.chart(rows, torch.zeros(len(rows), self.latent))
        for (each, places), table in zip(kept, chart.span_marginals.cpu().numpy(), strict=True):
            first, last = np.triu_indices(len(places), 1)
            starts, ends, shares = places[first], places[last] + 1, table[first, last]
            starts[len(places) - 2], ends[len(places) - 2] = 0, len(each.words)  # The whole.
            each.with_spans(starts, ends, shares, shares.sum(1))
        return results

    def span_labels(self) -> list[str]:
        return self.names[: self.nonterminals]


def as_grammar(model: Model, name: str) -> Pcfg:
    """`model`, if it is one induced grammar. Otherwise an `InputError` calls it `name`."""
    if not isinstance(model, Pcfg):
        raise InputError(
            f"{name} is a model of the kind {model.config.model!r}, which gives sentences no "
            "probability; that takes one induced grammar"
        )
    return model
