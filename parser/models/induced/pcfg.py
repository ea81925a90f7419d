"""A PCFG in Chomsky normal form, trained by the likelihood of text. Subclasses give the rules."""

import zlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from parser.chart import FactoredCFG, SentCFG
from parser.chart.grammar_chart import GrammarChart
from parser.config.schema import Config
from parser.datasets.formal import formal_symbols
from parser.errors import InputError
from parser.io.limits import MAX_FACTORED_RULES
from parser.io.storage import Contents
from parser.models.base import Model
from parser.models.induced import decoding
from parser.models.induced.base import Analysis, InducedModel
from parser.models.induced.batches import Example, SentenceBatch, TextBatch, stacked
from parser.models.induced.config import PcfgConfig
from parser.models.induced.memory import grammar_memory
from parser.models.sizes import check_size, weights_that_fit
from parser.nn.batching import id_tensor, pad_ids, to_device
from parser.nn.context_vectors import context_vectors
from parser.nn.emissions import Lexicon, WordSoftmax
from parser.search.request import Search
from parser.text.spelling import printed_words
from parser.trees.constraints import PartialTree
from parser.trees.kept import KeptSentence
from parser.trees.span_probabilities import SpanProbabilities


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
        side_data: The names of the side data that it trains on, which `--side` must then give.
    """

    task = "induced"
    sections: ClassVar = {"pcfg": PcfgConfig}
    can = frozenset(
        {
            "compiling",
            "constraints",
            "fine_tuning",
            "k_best",
            "partial_trees",
            "samples",
            "span_probabilities",
        }
    )
    side_data: ClassVar[Sequence[str]] = ()
    _not_hooks: ClassVar = {"chart": "`rules`, `terms`, `encode` or `batch_potentials`"}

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
    def check_config(cls, config: Config) -> None:
        super().check_config(config)
        if isinstance(cls.side_data, str):
            raise InputError(f"`side_data` must be a tuple of names, such as {(cls.side_data,)}")
        if config.train.compile and cls._reads_words():
            raise InputError(
                "train.compile is not for a grammar with words or side data in its batch"
            )

    @classmethod
    def _reads_words(cls) -> bool:
        """Whether its batch is a `SentenceBatch`."""
        return bool(cls.side_data) or cls.text_loss is not Pcfg.text_loss or not cls._has_tables()

    @classmethod
    def _has_tables(cls) -> bool:
        """Whether `tables` is the grammar that it parses with."""
        return cls.batch_potentials is Pcfg.batch_potentials

    @classmethod
    def for_sentences(cls, config: Config, sentences: Sequence[Sequence[str]]) -> Self:
        """An untrained grammar with the vocabulary of `sentences`."""
        pcfg = config.pcfg
        lexicon = Lexicon.of_sentences(sentences, pcfg.vocabulary, pcfg.spelling, pcfg.keep)
        emissions = pcfg.preterminals * len(lexicon)
        keys = "pcfg.preterminals and pcfg.vocabulary"
        check_size(emissions, MAX_FACTORED_RULES, "rules for words", keys)
        data = {"words": lexicon.entries} | printed_words(sentences, config.text.language)
        if pcfg.keep_punctuation and (symbols := formal_symbols(sentences, pcfg.vocabulary)):
            data["formal_symbols"] = symbols
        with weights_that_fit(config):
            model = cls(config, Contents(data))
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

    def batch_potentials(
        self, batch: SentenceBatch, noise: Tensor
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """`terms` and then `rules` for a batch, in training and in parsing; and the divergence.

        Override it to use `batch.words`. Such a grammar gives no surprisal and no random sentences.
        """
        code, divergence = self.encode(batch.ids, batch.lengths, noise)
        return (self.terms(code, batch.ids), *self.rules(code)), divergence

    def text_loss(
        self, chart: GrammarChart[Any], batch: SentenceBatch
    ) -> Tensor | Mapping[str, Tensor]:
        """Each sentence's loss, `[B]`, or a dict of such losses. By default, `-chart.partition`.

        `chart` is the batch's `SentCFG` or `FactoredCFG`. A code's divergence is added to the loss.
        """
        return -chart.partition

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
            trees=search.trees if search.several else 0,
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
        examples = [Example([*row], words=[self.lexicon.entries[x] for x in row]) for row in rows]
        batch = self._batch(examples)._replace(focus=span_scores)
        return self._chart(*to_device((batch, noise), self.usage.device))

    def _read(
        self, sentences: Sequence[Sequence[str]], noise: Tensor
    ) -> tuple[GrammarChart[Any], Tensor]:
        batch = self._batch([Example(self.lexicon.ids(words), words=words) for words in sentences])
        return self._chart(*to_device((batch, noise), self.usage.device))

    def _chart(self, batch: Any, noise: Tensor) -> tuple[GrammarChart[Any], Tensor]:
        # Log-probabilities need more digits than bfloat16 has.
        with torch.autocast(batch.ids.device.type, enabled=False):
            potentials, divergence = self.batch_potentials(batch, noise)
        kind = SentCFG if len(potentials) == 3 else FactoredCFG
        backend = self.config.pcfg.backend
        return kind(potentials, batch.lengths, span_scores=batch.focus, backend=backend), divergence

    def collate(self, examples: Sequence[Example]) -> TextBatch | SentenceBatch:
        return self._batch(examples)

    def _batch(self, examples: Sequence[Example]) -> TextBatch | SentenceBatch:
        rows, charts = [x.ids for x in examples], [x.focus for x in examples if x.focus is not None]
        focus = stacked(charts).float() if charts else None
        batch = TextBatch(pad_ids(rows), id_tensor([len(row) for row in rows]), focus)
        if not self._reads_words():
            return batch
        lists = {name: [each.side[name] for each in examples] for name in examples[0].side}
        side = {
            name: stacked(x) if isinstance(x[0], np.ndarray) else x for name, x in lists.items()
        }
        return SentenceBatch(*batch, [each.words for each in examples], side)

    def forward(self, batch: TextBatch | SentenceBatch) -> Tensor | dict[str, Tensor]:
        """The loss per word. By default, minus the log-likelihood or, with a code, the ELBO."""
        ids, lengths, focus = batch[:3]
        noise = torch.randn(len(ids), self.latent, device=ids.device)
        is_real = lengths > 0
        whole: Any = batch if len(batch) > 3 else TextBatch(ids, lengths.where(is_real, 2), focus)
        chart, divergence = self._chart(whole, noise)
        found = self.text_loss(chart, whole)
        parts = [found] if isinstance(found, Tensor) else found.values()
        if any(part.shape != lengths.shape for part in parts):
            raise InputError("`text_loss` must give one loss for each sentence, as `[B]`")

        def per_word(losses: Tensor) -> Tensor:
            return losses.where(is_real, 0.0).sum() / lengths.sum()

        if isinstance(found, Tensor):
            return per_word(found + divergence)
        has_divergence = self.latent or divergence.requires_grad
        named = {**found, "divergence": divergence} if has_divergence else found
        return {name: per_word(losses) for name, losses in named.items()}

    def read(self, sentences: Sequence[Sequence[str]]) -> tuple[GrammarChart[Any], Tensor]:
        """The chart, and each sentence's log-probability or, with a code, its ELBO."""
        # The draw is seeded by the sentence, so that it scores the same in any batch.
        seeds = (zlib.crc32(str(self.lexicon.ids(words)).encode()) for words in sentences)
        generators = (torch.Generator("cpu").manual_seed(seed) for seed in seeds)
        noise = [torch.randn(self.latent, generator=each, device="cpu") for each in generators]
        chart, divergence = self._read(sentences, torch.stack(noise))
        return chart, chart.partition - divergence

    def log_probabilities(self, sentences: Sequence[Sequence[str]]) -> list[float]:
        """Each sentence's log-probability or, with a code, its ELBO."""
        return self.read(sentences)[1].tolist()

    def check(self, sentence: PartialTree, search: Search, place: str) -> None:
        super().check(sentence, search, place)
        if sentence.rules:
            decoding.check_constraints(self, sentence, place)

    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        seen = [KeptSentence(words, range(len(words))) for words in sentences]
        return [best for (best,) in decoding.analyses(self, seen, Search())]

    def _analyses(self, sentences: Sequence[KeptSentence], search: Search) -> list[list[Analysis]]:
        if search.several or type(self).analyse is Pcfg.analyse:
            return decoding.analyses(self, sentences, search)
        # A subclass's own decoder takes each sentence that has no constraints.
        plain, others = ([x for x in sentences if bool(x.rules) == has] for has in (False, True))
        own = iter(super()._analyses(plain, search) if plain else ())
        constrained = iter(decoding.analyses(self, others, search))
        return [next(constrained if sentence.rules else own) for sentence in sentences]

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        """Punctuation is placed as in its trees: inside the phrases over both its neighbours."""
        return decoding.span_probabilities(self, sentences)

    def span_labels(self) -> list[str]:
        return self.names[: self.nonterminals]


def check_tables(model: Pcfg) -> None:
    """Raise `InputError` unless `model.tables` is the grammar that it parses with."""
    if not model._has_tables():
        raise InputError(
            f"{model.config.model!r} has its own `batch_potentials`, so it gives probabilities "
            "only to whole sentences that it is shown"
        )


def as_grammar(model: Model, name: str) -> Pcfg:
    """`model`, if it is one induced grammar. Otherwise an `InputError` calls it `name`."""
    if not isinstance(model, Pcfg):
        raise InputError(
            f"{name} is a model of the kind {model.config.model!r}, which gives sentences no "
            "probability; that takes one induced grammar"
        )
    return model
