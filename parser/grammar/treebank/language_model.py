"""A treebank PCFG as a language model over words.

The parser's lexicon is no distribution: it gives each of the endless unknown words the weight of a
word that was seen once. Here each tag draws from a finite list of tokens, which are the known
words and some classes of unknown words, and its probabilities sum to 1. Nothing is pruned.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.chart_builder import ChartBuilder
from parser.grammar.cky.kernels import NONE, Table
from parser.grammar.surprisal import Status, Surprisal, next_word_distribution, surprisal_rows
from parser.grammar.treebank.estimating import TagGrammar
from parser.grammar.treebank.lexicon import word_classes
from parser.runtime.compiling import Floats
from parser.trees.formats.escaping import plain_spelling

# A class of unknown words is a token if so many of the words that were seen once are in it.
_CLASS_SIZE = 20


class TreebankLanguageModel:
    """`tokens` has the known words, and then the classes."""

    def __init__(self, grammar: TagGrammar, max_words: int) -> None:
        self._grammar, self._max_words, lexicon = grammar, max_words, grammar.lexicon
        counts = lexicon.word_counts()
        self._words = {word: number for number, word in enumerate(counts)}
        # Words that were seen once show how often a new word of each class comes (Good 1953).
        once = [word for word, count in counts.items() if count == 1]
        sizes = Counter(name for word in once for name in word_classes(word))
        chains = {"": [""]}
        for word in once:
            chain = [name for name in word_classes(word) if sizes[name] >= _CLASS_SIZE]
            chains.update({name: chain[: at + 1] for at, name in enumerate(chain)})
        self._classes = {name: number for number, name in enumerate(chains, len(counts))}
        self.tokens = [*counts, *(f"<unk {name}>" if name else "<unk>" for name in chains)]
        # No known word is spelled like a class, unless the treebank itself has `<unk>`.
        if "<unk>" in counts:
            self.tokens[len(counts)] = "<unk >"
        new_words = Counter(map(self._class_of, once))
        scores = [lexicon.word_scores(word, False) for word in counts]
        scores += [
            lexicon.class_scores(chain, new_words[self._classes[name]] + 1)
            for name, chain in chains.items()
        ]
        self._starts = np.cumsum([0, *(len(tags) for tags, _ in scores)])
        tags, logs = map(np.concatenate, zip(*scores, strict=True))
        self._terminals = grammar.terminals[tags]
        self._logs = logs - np.log(np.bincount(tags, np.exp(logs)))[tags]

    def _class_of(self, word: str) -> int:
        return next(self._classes[x] for x in reversed(word_classes(word)) if x in self._classes)

    def _token_of(self, word: str, is_first: bool) -> int:
        """A capital at the start, or capitals throughout, do not make a word unknown."""
        word = plain_spelling(word)
        forms = [word, word.lower()] if is_first or word.isupper() else [word]
        known = [self._words[form] for form in forms if form in self._words]
        return known[0] if known else self._class_of(word)

    def _chart(self, words: Sequence[str]) -> tuple[list[int], Table, ChartBuilder]:
        if len(words) > self._max_words:
            raise InputError(
                f"{len(words):,} words are more than grammar.max_words = {self._max_words}"
            )
        numbers = [self._token_of(word, not at) for at, word in enumerate(words)]
        ranges = [range(*self._starts[number : number + 2]) for number in numbers]
        rows = np.array([row for span in ranges for row in span], np.int64)
        starts = np.cumsum([0, *map(len, ranges)])
        none = np.full_like(rows, NONE)
        leaves = Table(starts, self._terminals[rows], none, self._logs[rows], rows)
        binary = self._grammar.binary
        return numbers, leaves, ChartBuilder(binary, binary.summing, leaves)

    def _forward(self, chart: ChartBuilder) -> Floats:
        return chart.forward(self._grammar.binary.left_corners)

    def log_probability(self, words: Sequence[str]) -> float:
        return self._chart(words)[2].total

    def surprisal(self, words: Sequence[str]) -> list[Surprisal]:
        numbers, leaves, chart = self._chart(words)
        positions = np.repeat(np.arange(len(words)), np.diff(leaves.starts))
        by_tag = self._forward(chart)[positions, leaves.first] + leaves.weights
        prefixes = np.logaddexp.reduceat(by_tag, leaves.starts[:-1]).tolist()
        tokens: list[tuple[str | None, Status]] = [
            (self.tokens[number], "known" if number < len(self._words) else "unknown")
            for number in numbers
        ]
        return surprisal_rows(words, tokens, [0.0, *prefixes], chart.total)

    def next_words(self, words: Sequence[str]) -> dict[str | None, float]:
        chart = self._chart(words)[2]
        by_tag = self._forward(chart)[-1, self._terminals] + self._logs
        by_token = np.logaddexp.reduceat(by_tag, self._starts[:-1])
        return next_word_distribution(self.tokens, by_token, chart.total)
