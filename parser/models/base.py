"""What the trainer and the `Parser` need of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from torch import nn

from parser.settings import Config
from parser.storage import Contents
from parser.trees import Tree
from parser.trees.constraints import PartialTree


class Prediction(NamedTuple):
    """A tree, and the model's probability for each phrase of `tree.spans()`."""

    tree: Tree
    confidences: list[float]
    probability: float | None = None  # Of the whole tree, if that was asked for.


class Search(NamedTuple):
    """Which trees are wanted: the `k_best`, or else so many `samples`, or else the one best."""

    k_best: int = 0
    samples: int = 0
    seed: int = 0
    probabilities: bool = False


class Model(nn.Module, ABC):
    """A parser. Its config and its description are all it takes to rebuild it, but for weights.

    One that is trained has a `forward` from a batch of its task to the loss a word.
    """

    config: Config
    description: Contents

    @classmethod
    @abstractmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        """A model that is ready for saved weights."""

    @abstractmethod
    def size(self, words: Sequence[str]) -> int:
        """A sentence's cost in tokens, for batching."""

    def speed_up(self) -> None:
        """Change what makes predicting faster. The model is not trained or saved after this."""

    @abstractmethod
    def check(self, sentence: PartialTree, search: Search, place: str) -> None:
        """Raise `InputError` unless `search` can serve this sentence, which `place` names."""

    @abstractmethod
    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        """The wanted trees of each sentence in a batch. None of the sentences is empty."""
