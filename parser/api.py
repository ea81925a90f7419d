"""The `Parser`: a trained model, ready to use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING

from parser.errors import InputError
from parser.files import StrPath
from parser.models.base import Model, Prediction, Search
from parser.models.folder import open_model
from parser.models.inference import checked_search, checked_words, search_stream
from parser.text import tokenize
from parser.trees import Tree
from parser.trees.constraints import GivenBracket, PartialTree, constrain
from parser.trees.scored import ScoredTree, scored_tree

if TYPE_CHECKING:
    from parser.models.pcfg import Pcfg

Sentence = str | Sequence[str]
Brackets = Iterable[GivenBracket]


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
        sentences = _token_lists(sentences, "parse_many", "parse")
        return (best.tree for best in self._best(sentences, Search()))

    def predict(
        self, sentence: Sentence, *, require: Brackets = (), forbid: Brackets = ()
    ) -> ScoredTree:
        """Like `parse`, with a confidence for the tree and for each phrase."""
        return scored_tree(*self._search(sentence, require, forbid, Search(probabilities=True))[0])

    def predict_many(self, sentences: Iterable[Sentence]) -> Iterator[ScoredTree]:
        """Like `parse_many`, with confidences."""
        sentences = _token_lists(sentences, "predict_many", "predict")
        return (scored_tree(*best) for best in self._best(sentences, Search(probabilities=True)))

    def kbest(
        self, sentence: Sentence, k: int, *, require: Brackets = (), forbid: Brackets = ()
    ) -> list[ScoredTree]:
        """The `k` best distinct trees, likeliest first; fewer if there are no more."""
        found = self._search(sentence, require, forbid, checked_search(k_best=k))
        return [scored_tree(*prediction) for prediction in found]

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
        found = self._search(sentence, require, forbid, checked_search(samples=count, seed=seed))
        return [scored_tree(*prediction) for prediction in found]

    def _search(
        self, sentence: Sentence, require: Brackets, forbid: Brackets, search: Search
    ) -> list[Prediction]:
        place = "sentence 1"
        constrained = constrain(_tokens(sentence, place), require, forbid, place)
        self._model.check(constrained, search, place)
        return next(search_stream(self._model, [constrained], search))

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
        from parser.models.protocol import log_probabilities

        token_lists = _token_lists(sentences, "log_probabilities", "log_probability")
        return log_probabilities(self._grammar(), token_lists)

    def generate(self, count: int = 1, *, seed: int | None = None) -> list[Tree]:
        """Sentences drawn from an induced grammar, each as the tree that derived it."""
        from parser.models.sampling import sample_trees

        if not (isinstance(count, Integral) and count >= 0):
            raise InputError(f"the number of sentences must be a whole number, not {count!r}")
        return list(sample_trees(self._grammar(), count, seed))

    def _grammar(self) -> "Pcfg":
        from parser.models.pcfg import as_grammar

        return as_grammar(self._model, "this")


def _token_lists(sentences: Iterable[Sentence], many: str, one: str) -> Iterator[list[str]]:
    if isinstance(sentences, str):
        raise InputError(f"{many} takes many sentences, not one string; use {one}")
    return (_tokens(each, f"sentence {number}") for number, each in enumerate(sentences, 1))


def _tokens(sentence: Sentence, place: str) -> list[str]:
    return checked_words(tokenize(sentence) if isinstance(sentence, str) else sentence, place)
