"""What the trainer and the `Parser` need of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from torch import nn

from parser.settings import Config
from parser.storage import Contents
from parser.trees import Tree


class Prediction(NamedTuple):
    """A tree, and the model's probability for each phrase of `tree.spans()`."""

    tree: Tree
    confidences: list[float]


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

    @abstractmethod
    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Prediction]:
        """Parse a batch of sentences, none of them empty."""
