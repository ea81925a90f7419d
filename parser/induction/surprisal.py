"""A trained grammar as a language model: probabilities, surprisal, next words and perplexity."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar
from weakref import WeakKeyDictionary

from parser.errors import InputError
from parser.grammar.surprisal import Perplexity, Surprisal, corpus_perplexity
from parser.grammar.treebank.language_model import TreebankLanguageModel
from parser.induction import unsupervised
from parser.inference.batches import in_chunks
from parser.models.base import Model
from parser.models.induced.pcfg import Pcfg, check_tables
from parser.models.induced.prefixes import InducedLanguageModel
from parser.models.supervised.treebank_pcfg import CountedPcfg, TreebankPcfg

Result = TypeVar("Result")
Sentences = Iterable[Sequence[str]]

_induced: WeakKeyDictionary[Pcfg, InducedLanguageModel] = WeakKeyDictionary()


def log_probabilities(model: Model, sentences: Sentences) -> Iterator[float]:
    """The natural log of each sentence's probability; for a compound PCFG, of a lower bound."""
    if isinstance(model, Pcfg):
        return unsupervised.log_probabilities(model, sentences)
    return _each(_treebank_model(model).log_probability, sentences)


def surprisals(model: Model, sentences: Sentences) -> Iterator[list[Surprisal]]:
    """For each sentence, a row for each word and one for the end."""
    if isinstance(model, Pcfg):
        return in_chunks(_induced_model(model).surprisals, sentences)
    return _each(_treebank_model(model).surprisal, sentences)


def next_words(model: Model, prefix: Sequence[str]) -> dict[str | None, float]:
    """The probability of each token after `prefix`, likeliest first. None is the end."""
    if isinstance(model, Pcfg):
        return _induced_model(model).next_words(prefix)
    return _treebank_model(model).next_words(prefix)


def perplexity(model: Model, sentences: Sentences) -> Perplexity:
    """Over the words that the grammar sees, in the sentences that it can derive."""
    lengths: deque[int] = deque()

    def counted() -> Iterator[Sequence[str]]:
        for words in sentences:
            lengths.append(len(model.keep.by_spelling(words) if isinstance(model, Pcfg) else words))
            yield words

    return corpus_perplexity((lengths.popleft(), x) for x in log_probabilities(model, counted()))


def _each(score: Callable[[Sequence[str]], Result], sentences: Sentences) -> Iterator[Result]:
    for number, words in enumerate(sentences, 1):
        try:
            yield score(words)
        except InputError as error:
            raise InputError(f"sentence {number}: {error}") from None


def _induced_model(model: Pcfg) -> InducedLanguageModel:
    check_tables(model)
    if model.latent:
        raise InputError(
            f"a {model.config.model!r} model draws new rules for each sentence, so its prefix "
            "probabilities are an integral that cannot be exact; it scores whole sentences only"
        )
    if model not in _induced:
        _induced[model] = InducedLanguageModel(model)
    return _induced[model]


def _treebank_model(model: Model) -> TreebankLanguageModel:
    if isinstance(model, TreebankPcfg):
        return model.grammar.language_model
    reason = ", since it scores only the parses that pruning leaves" * isinstance(
        model, CountedPcfg
    )
    raise InputError(
        f"this is a model of the kind {model.config.model!r}, which gives sentences no "
        f"probability{reason}; use one induced grammar, or pcfg, pcfg-markov or pcfg-annotated"
    )
