"""The methods of `Parser` for models that give sentences a probability."""

from collections.abc import Iterable, Iterator
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from parser.api.loaded import Loaded
from parser.errors import InputError
from parser.inference.inputs import AnySentence, Input, Tokenizer, read_sentence
from parser.io.files import StrPath
from parser.io.limits import checked_words, first
from parser.io.writing import check_output
from parser.trees import Tree
from parser.trees.formats.treebank import Reading

if TYPE_CHECKING:
    from parser.grammar import Perplexity, Surprisal
    from parser.induction.symbols import SymbolReport
    from parser.models.induced.pcfg import Pcfg


class GrammarMethods(Loaded):
    def log_probability(self, sentence: AnySentence) -> float:
        """The natural log of a sentence's probability under a treebank PCFG or an induced grammar.

        An induced grammar scores the words that it keeps, and gives -inf for fewer than two. For a
        compound PCFG the result is an estimate of a lower bound. See `docs/grammars.md`.

        Raises:
            InputError: If the model is of another kind.
        """
        return next(self.log_probabilities([sentence]))

    def log_probabilities(self, sentences: Iterable[AnySentence]) -> Iterator[float]:
        """`log_probability` for each sentence, lazily and in order."""
        from parser.induction.surprisal import log_probabilities

        inputs = self._many(sentences, "log_probabilities", "log_probability", False)
        return log_probabilities(self._model, map(self._read, inputs))

    def surprisal(self, sentence: AnySentence) -> list["Surprisal"]:
        """Each word's surprisal given the words before it, and last that of the sentence's end.

        Raises:
            InputError: If it cannot be exact, as for a compound, lexicalized or latent PCFG.
        """
        return next(self.surprisals([sentence]))

    def surprisals(self, sentences: Iterable[AnySentence]) -> Iterator[list["Surprisal"]]:
        """`surprisal` for each sentence. `grammar.surprisal_table` turns the result into CSV."""
        from parser.induction.surprisal import surprisals

        inputs, again = tee(self._many(sentences, "surprisals", "surprisal", False))
        return map(_as_written, surprisals(self._model, map(self._read, inputs)), again)

    def next_words(self, prefix: AnySentence = ()) -> dict[str | None, float]:
        """The probability of each token that can follow `prefix`, likeliest first.

        The tokens are the grammar's words and its classes of unknown words. The key None stands
        for the end of the sentence. The values sum to 1. If a string ends in an abbreviation, as
        in `"They thanked Mr."`, its period is part of that word.

        Raises:
            InputError: If no sentence begins with `prefix`, and as `surprisal` does.
        """
        from parser.induction.surprisal import next_words

        tokenizer = Tokenizer.of(self._model, offsets=False, is_prefix=True)
        return next_words(self._model, self._read(read_sentence(prefix, "the prefix", tokenizer)))

    def perplexity(self, sentences: Iterable[AnySentence]) -> "Perplexity":
        """The perplexity per word, over the sentences whose probability is above zero.

        Raises:
            InputError: If there are none, and as `log_probability` does.
        """
        from parser.induction.surprisal import perplexity

        inputs = self._many(sentences, "perplexity", "surprisal", False)
        return perplexity(self._model, map(self._read, inputs))

    def random_trees(self, count: int | None = None, *, seed: int | None = None) -> Iterator[Tree]:
        """Sentences drawn from an induced grammar, each as the tree that derived it.

        They come one at a time, and with no `count` without end. The same `seed` gives the same.

        Raises:
            InputError: If the model is not an induced grammar.
        """
        from parser.models.induced.generation import sample_trees

        return first(count, sample_trees(self._grammar(), seed))

    def symbols(
        self,
        *paths: StrPath,
        top: int = 5,
        heatmap: StrPath | None = None,
        overwrite: bool = False,
        **reading: Unpack[Reading],
    ) -> "SymbolReport":
        """What the symbols of an induced grammar stand for, as `spanwise grammar symbols` prints.

        Args:
            paths: Text or trees to take phrases from; by default the grammar's own samples.
            top: The number of examples for each symbol, at most 1,000.
            heatmap: A file to draw the symbols in, against the gold labels of `paths`.
            overwrite: Replace that file if it exists.
            reading: `encoding`, `drop_lemmas` and `whole_labels`, as for `read_trees`.

        Raises:
            InputError: If the model is no induced grammar, or a heat map has no gold trees.
        """
        from parser.induction.symbols import symbol_report
        from parser.report.plots import check_can_plot, plot_label_map

        if heatmap:
            check_can_plot(Path(heatmap))
            check_output(heatmap, overwrite=overwrite, inputs=paths)
        elif overwrite:
            raise InputError("--overwrite has no effect without --heatmap")
        if any(reading.values()) and not paths:
            raise InputError("the options for reading have no effect without a PATH")
        report = symbol_report(self._grammar(), paths, top, bool(heatmap), **reading)
        if heatmap:
            plot_label_map(report.against_gold, Path(heatmap), overwrite)
        return report

    def _grammar(self) -> "Pcfg":
        from parser.models.induced.pcfg import as_grammar

        return as_grammar(self._model, "this")

    def _read(self, given: Input) -> list[str]:
        if given.problem:
            raise InputError(given.problem)
        return checked_words(self._model._as_read(given.for_model()).words, given.place)


def _as_written(rows: list["Surprisal"], given: Input) -> list["Surprisal"]:
    pairs = zip(rows[:-1], given.sentence.words, strict=True)
    return [*(row._replace(word=word) for row, word in pairs), rows[-1]]
