"""The `Parser`: a trained model, ready to use."""

import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING

from parser.errors import InputError
from parser.inference.batches import checked_search, search_stream
from parser.io.files import StrPath
from parser.io.limits import checked_words
from parser.io.storage import find_model
from parser.models.base import Model, Prediction, Search
from parser.models.folder import open_model
from parser.text.splitting import stream_sentences, token_spans
from parser.trees import Tree
from parser.trees.constraints import GivenBracket, PartialTree, constrain
from parser.trees.dependencies import Dependencies
from parser.trees.scored import ScoredTree, Source, located, scored_tree

if TYPE_CHECKING:
    from parser.models.induced.pcfg import Pcfg

Sentence = str | Sequence[str]
Brackets = Iterable[GivenBracket]
_Read = tuple[list[str], Source | None]


class Parser:
    """Parses sentences into `Tree`s. Get one from `Parser.load`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._origin: Callable[[], Parser] = partial(Parser, model)

    @classmethod
    def load(
        cls,
        model: StrPath | None = None,
        *,
        device: str = "auto",
        overrides: Mapping[str, object] | None = None,
    ) -> "Parser":
        """Load a model.

        Args:
            model: A folder that `spanwise train` wrote, `"en-base"`, or by default `"en-small"`.
            device: A torch device. `"auto"` is a CUDA GPU if there is one, else the CPU.
            overrides: Config values by dotted key, such as `{"crf.decode": "viterbi"}`.
        """
        parser = cls(open_model(model, device, overrides))
        parser._origin = partial(
            cls.load, find_model(model).resolve(), device=device, overrides=overrides
        )
        return parser

    def __reduce__(self) -> tuple[Callable[[], "Parser"], tuple[()]]:
        """Another process gets the model from its folder."""
        return self._origin, ()

    def parse(self, sentence: Sentence, *, require: Brackets = (), forbid: Brackets = ()) -> Tree:
        """Parse one sentence: a list of tokens, or a string, which is tokenised first.

        Args:
            require: Phrases that the tree must have: `(start, end)` or `(label, start, end)`.
            forbid: Phrases that it must not have.
        """
        return self._search(sentence, require, forbid, Search())[0].tree

    def parse_many(self, sentences: Iterable[Sentence]) -> Iterator[Tree]:
        """Parse lazily, in batches: one tree a sentence, in order.

        An empty sentence gives a tree with no words. A bad one raises `InputError`, after the
        trees of all sentences before it.
        """
        return (
            best.tree
            for best in self._best(self._token_lists(sentences, "parse_many", "parse"), Search())
        )

    def predict(
        self, sentence: Sentence, *, require: Brackets = (), forbid: Brackets = ()
    ) -> ScoredTree:
        """Like `parse`, with a confidence for the tree and for each phrase."""
        return self._search(sentence, require, forbid, Search(probabilities=True))[0]

    def predict_many(self, sentences: Iterable[Sentence]) -> Iterator[ScoredTree]:
        """Like `parse_many`, with confidences."""
        return self._predict(self._read_many(sentences, "predict_many", "predict"))

    def predict_text(self, text: str) -> Iterator[ScoredTree]:
        """Like `predict_many`, for the sentences of running text. Offsets are into `text`."""
        if not isinstance(text, str):
            raise InputError(f"predict_text takes one string, not a {type(text).__name__}")
        found = stream_sentences(io.StringIO(text, newline=""))
        return self._predict(self._read(x.text, f"line {x.line}", x.offset) for x in found)

    def dependencies(self, sentence: Sentence, *, heads: StrPath | None = None) -> Dependencies:
        """A dependency model's own; for another, those that head rules give."""
        return self._model.dependencies(self.parse(sentence), self._model.head_rules(heads))

    def kbest(
        self, sentence: Sentence, k: int, *, require: Brackets = (), forbid: Brackets = ()
    ) -> list[ScoredTree]:
        """The `k` best distinct trees, likeliest first; fewer if there are no more."""
        return self._search(sentence, require, forbid, checked_search(k_best=k))

    def sample(
        self,
        sentence: Sentence,
        count: int = 1,
        *,
        seed: int | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
    ) -> list[ScoredTree]:
        """Independent random trees, each as often as its confidence says."""
        return self._search(sentence, require, forbid, checked_search(samples=count, seed=seed))

    def _search(
        self, sentence: Sentence, require: Brackets, forbid: Brackets, search: Search
    ) -> list[ScoredTree]:
        words, source = self._read(sentence, place := "sentence 1")
        constrained = constrain(words, require, forbid, place)
        self._model.check(constrained, search, place)
        return [
            scored_tree(*x, source) for x in next(search_stream(self._model, [constrained], search))
        ]

    def _predict(self, sentences: Iterable[_Read]) -> Iterator[ScoredTree]:
        sources: deque[Source | None] = deque()

        def token_lists() -> Iterator[list[str]]:
            for words, source in sentences:
                sources.append(source)
                yield words

        found = self._best(token_lists(), Search(probabilities=True))
        return (scored_tree(*best, sources.popleft()) for best in found)

    def _best(self, sentences: Iterable[Sequence[str]], search: Search) -> Iterator[Prediction]:
        free = (PartialTree(list(words), {}) for words in sentences)
        return (best for (best,) in search_stream(self._model, free, search))

    def log_probability(self, sentence: Sentence) -> float:
        """The natural log of a sentence's probability under an induced grammar.

        Punctuation is left out, and fewer than two words give -inf. For a compound PCFG it is an
        estimate of a lower bound.
        """
        return next(self.log_probabilities([sentence]))

    def log_probabilities(self, sentences: Iterable[Sentence]) -> Iterator[float]:
        """The same for many sentences: lazily, in batches, and in order."""
        from parser.inference.unsupervised import log_probabilities

        token_lists = self._token_lists(sentences, "log_probabilities", "log_probability")
        return log_probabilities(self._grammar(), token_lists)

    def generate(self, count: int = 1, *, seed: int | None = None) -> list[Tree]:
        """Sentences drawn from an induced grammar, each as the tree that derived it."""
        from parser.models.induced.generation import sample_trees

        if not (isinstance(count, Integral) and count >= 0):
            raise InputError(f"the number of sentences must be a whole number, not {count!r}")
        return list(sample_trees(self._grammar(), count, seed))

    def _grammar(self) -> "Pcfg":
        from parser.models.induced.pcfg import as_grammar

        return as_grammar(self._model, "this")

    def _read(self, sentence: Sentence, place: str, offset: int = 0) -> _Read:
        if not isinstance(sentence, str):
            return checked_words(sentence, place), None
        words, source = located(sentence, token_spans(sentence, self._model.splits_hyphens), offset)
        return checked_words(words, place), source

    def _read_many(self, sentences: Iterable[Sentence], many: str, one: str) -> Iterator[_Read]:
        if isinstance(sentences, str):
            raise InputError(
                f"{many} takes many sentences, not one string; use {one} or predict_text"
            )
        return (self._read(each, f"sentence {number}") for number, each in enumerate(sentences, 1))

    def _token_lists(
        self, sentences: Iterable[Sentence], many: str, one: str
    ) -> Iterator[list[str]]:
        return (words for words, _ in self._read_many(sentences, many, one))
