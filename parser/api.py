"""The `Parser`: a trained model, ready to use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from parser.errors import InputError
from parser.files import StrPath
from parser.models.base import Model
from parser.models.folder import open_model
from parser.models.inference import checked_words, predict_stream
from parser.text import tokenize
from parser.trees import Tree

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
        if isinstance(sentences, str):
            raise InputError("parse_many takes many sentences, not one string; use parse")
        token_lists = (
            checked_words(tokenize(s) if isinstance(s, str) else s, f"sentence {number}")
            for number, s in enumerate(sentences, 1)
        )
        return (prediction.tree for prediction in predict_stream(self._model, token_lists))
