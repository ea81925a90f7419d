"""Parsing and scoring sentences as papers on grammar induction do."""

import math
from collections.abc import Iterable, Iterator, Sequence

from parser.datasets.corpus import Sentence
from parser.inference.batches import in_batches, in_batches_or_none, in_chunks, reparse
from parser.io.limits import MAX_WORDS
from parser.models.base import Model
from parser.models.induced.base import Analysis, InducedModel, with_punctuation
from parser.models.induced.pcfg import Pcfg
from parser.trees.flat import Flat
from parser.trees.kept import KeptSentence
from parser.trees.tree import ROOT, Tree

# Far past the log of any vocabulary's size. A larger figure would say no more, and could overflow.
_DIVERGED = 30.0


def reparse_unsupervised(model: Model, gold: Sequence[Tree | Flat]) -> list[Tree]:
    """Like `reparse`, but the gold tags say what punctuation an induced model does not see."""
    if not isinstance(model, InducedModel):
        return list(reparse(model, gold))
    sentences = [model.keep.words(tree) for tree in gold]
    parsed = [words for words in sentences if 0 < len(words) <= MAX_WORDS]
    analyses = iter(in_batches_or_none(model, model.analyse, parsed))
    trees = []
    for tree, words in zip(gold, sentences, strict=True):
        is_long = len(words) > MAX_WORDS
        analysis = None if is_long else next(analyses) if words else Analysis({}, [])
        if analysis is None:
            trees.append(Tree(ROOT))
        else:
            seen = KeptSentence(tree.words, model.keep.by_tags(tree))
            trees.append(with_punctuation(analysis, seen).tree)
    return trees


def log_probabilities(model: Pcfg, sentences: Iterable[Sequence[str]]) -> Iterator[float]:
    """Of the words that the grammar keeps; -inf if those are fewer than two."""

    def score(chunk: list[Sequence[str]]) -> list[float]:
        content = [Sentence.of_tokens(tokens).keeping(model.keep).words for tokens in chunk]
        found = iter(in_batches(model, model.log_probabilities, list(filter(None, content))))
        return [next(found) if words else -math.inf for words in content]

    return in_chunks(score, sentences)


def perplexity(sentences: Iterable[Sequence[str]], log_probabilities: Iterable[float]) -> float:
    """The end of each sentence counts as a word, as it does for a language model."""
    exponent = -sum(log_probabilities) / sum(len(words) + 1 for words in sentences)
    return math.exp(min(exponent, _DIVERGED))


def perplexity_of(model: Model, sentences: Iterable[Sequence[str]]) -> float | None:
    """Over the sentences that a grammar can derive; None if there are none, or for other models."""
    scored = [words for words in sentences if 1 < len(words) <= MAX_WORDS]
    if not (isinstance(model, Pcfg) and scored):
        return None
    found = in_batches_or_none(model, model.log_probabilities, scored)
    fitting = [(words, x) for words, x in zip(scored, found, strict=True) if x is not None]
    return perplexity(*zip(*fitting, strict=True)) if fitting else None
