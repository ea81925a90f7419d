"""The `Parser`: a trained model, ready to use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from parser.errors import InputError
from parser.files import StrPath
from parser.models.base import Model
from parser.models.folder import open_model
from parser.models.inference import checked_words, predict_stream
from parser.text import tokenize
from parser.trees import Tree

if TYPE_CHECKING:
    from parser.models.pcfg import Pcfg

Sentence = str | Sequence[str]


class Parser:
    """Parses sentences into `Tree`s. Get one from `Parser.load`."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @classmethod
    def load(
        cls,
        model: StrPath | None = None,
        *,
        device: str = "auto",
        overrides: Mapping[str, object] | None = None,
    ) -> "Parser":
        """Load a model folder.

        Args:
            model: The folder that `spanwise train` wrote.
            device: A torch device. `"auto"` is a CUDA GPU if there is one, else the CPU.
            overrides: Config values by dotted key, such as `{"crf.decode": "viterbi"}`.
        """
        return cls(open_model(model, device, overrides))

    def parse(self, sentence: Sentence) -> Tree:
        """Parse one sentence: a list of tokens, or a string, which is tokenised first."""
        return next(self.parse_many([sentence]))

    def parse_many(self, sentences: Iterable[Sentence]) -> Iterator[Tree]:
        """Parse lazily, in batches: one tree a sentence, in order.

        An empty sentence gives a tree with no words. A bad one raises `InputError`, after the
        trees of all sentences before it.
        """
        predictions = predict_stream(self._model, _token_lists(sentences, "parse_many", "parse"))
        return (prediction.tree for prediction in predictions)

    def log_probability(self, sentence: Sentence) -> float:
        """The natural log of a sentence's probability under an induced grammar.

        Punctuation is left out, and fewer than two words give -inf. For a compound PCFG it is an
        estimate of a lower bound.
        """
        return next(self.log_probabilities([sentence]))

    def log_probabilities(self, sentences: Iterable[Sentence]) -> Iterator[float]:
        """The same for many sentences: lazily, in batches, and in order."""
        from parser.models.protocol import log_probabilities

        token_lists = _token_lists(sentences, "log_probabilities", "log_probability")
        return log_probabilities(self._grammar(), token_lists)

    def generate(self, count: int = 1, *, seed: int | None = None) -> list[Tree]:
        """Sentences drawn from an induced grammar, each as the tree that derived it."""
        from parser.models.sampling import sample_trees

        return list(sample_trees(self._grammar(), count, seed))

    def _grammar(self) -> "Pcfg":
        from parser.models.pcfg import as_grammar

        return as_grammar(self._model, "this")


def _token_lists(sentences: Iterable[Sentence], many: str, one: str) -> Iterator[list[str]]:
    if isinstance(sentences, str):
        raise InputError(f"{many} takes many sentences, not one string; use {one}")
    return (
        checked_words(tokenize(s) if isinstance(s, str) else s, f"sentence {number}")
        for number, s in enumerate(sentences, 1)
    )
