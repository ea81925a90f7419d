"""What the trainer and the `Parser` need of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import torch
from torch import nn

from parser.config.schema import Config, Section
from parser.errors import InputError
from parser.io.files import StrPath
from parser.io.storage import Contents
from parser.models.unused import unused_keys
from parser.search.request import Search as Search
from parser.text.spelling import AS_PRINTED, respelled
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.dependencies import Dependencies, by_head_rules, from_brackets
from parser.trees.heads import COLLINS_RULES, HeadRules
from parser.trees.names import Names
from parser.trees.span_probabilities import SpanProbabilities

_SEARCHES = {"constraints": "constraints", "k_best": "the k best trees", "samples": "sampled trees"}


class Prediction(NamedTuple):
    """One tree that a model's `search` found.

    Attributes:
        tree: Over exactly the words of the sentence, under a `TOP` node.
        confidences: The probability of each phrase of `tree.spans()`, if the model has them.
        probability: That of the whole tree, if the model has it and it was asked for.
        is_fallback: Whether the model found no parse, so that this tree only stands in.
    """

    tree: Tree
    confidences: list[float] | None = None
    probability: float | None = None
    is_fallback: bool = False


class Model(nn.Module, ABC):
    """The base of every model. Its config and description rebuild it, all but the weights.

    Most new models start from a subclass: `CrfModel`, `TaggingModel` or `Pcfg`.

    Attributes:
        task: How it is trained: `"supervised"` by gradient on trees, `"induced"` by gradient on
            text, `"counted"` from trees in one pass, or None if it is not trained.
        sections: Its config sections by name, which add to those of its base classes.
        can: Its abilities beyond one best tree. `"constraints"`, `"k_best"` and `"samples"` are
            kinds of search. `"dependencies"` says that its trees encode dependencies.
            `"partial_trees"`, `"fine_tuning"` and `"compiling"` are ways to train it.
            `"function_tags"` says that it has learned them.
        config: Its settings.
        description: What it took from the training data, such as vocabularies. `description.data`
            is saved as JSON.
    """

    task: ClassVar[Literal["supervised", "induced", "counted"] | None] = None
    sections: ClassVar[Mapping[str, type[Section]]] = {}
    can: frozenset[str] = frozenset()

    config: Config
    description: Contents
    _batch_scale = 1  # How many times the usual batch it parses fastest on a CPU.
    _names = Names()  # Those that constraints may use, if it tells phrases from tags.
    # Methods that training or parsing goes around, each with what to override in its place.
    _not_hooks: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in cls.__mro__[1:]:
            for name, hook in vars(base).get("_not_hooks", {}).items():
                if getattr(cls, name) is not getattr(base, name):
                    raise TypeError(
                        f"{cls.__name__} overrides `{name}`, which training and parsing do not "
                        f"both call; override {hook} instead"
                    )

    @classmethod
    def check_config(cls, config: Config) -> None:
        """Raise `InputError` if settings that are each in range do not suit this model together."""
        if config.train.init and "fine_tuning" not in cls.can:
            raise InputError(
                "only neural parsers and induced grammars are fine-tuned; train this anew on all "
                "the data"
            )
        if config.train.compile and "compiling" not in cls.can:
            raise InputError(
                f"train.compile is for `crf` and the induced grammars, not for {config.model!r}"
            )

    @classmethod
    def unused_keys(cls, config: Config) -> dict[str, str]:
        """The dotted keys that have no effect under `config`, each with the reason.

        It is an error for a user to set one.
        """
        return unused_keys(config, cls.task)

    def collate(self, examples: Sequence[Any]) -> Any:
        """Turn training examples into the batch that `forward` takes, with tensors on the CPU.

        The trainer may call this ahead of time in another thread, and then moves the batch with
        `to_device`. So it must not read weights or draw random numbers. `forward` returns the
        loss per word, or a dict of such losses by name, which are added up and each logged.
        """
        return examples

    @classmethod
    @abstractmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        """A model that is ready for saved weights."""

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        return next((weight.device for weight in self.parameters()), torch.device("cpu"))

    @property
    def splits_hyphens(self) -> bool:
        """Whether the training data has `well - known` as three tokens."""
        return bool(self.description.data.get("splits_hyphens"))

    @property
    def language(self) -> str:
        """The config's `text.language`, by which raw text is split."""
        return self.config.text.language

    @property
    def formal_symbols(self) -> frozenset[str]:
        """Its tokens, if it learned a formal language. Raw text is then split into those."""
        return frozenset(self.description.data.get("formal_symbols", ()))

    def _as_read(self, sentence: PartialTree) -> PartialTree:
        """With the words spelled as in its training data. It is `sentence` itself if they are."""
        words = respelled(sentence.words, self.language, self.description.data.get(AS_PRINTED, ()))
        return sentence if words is sentence.words else sentence._replace(words=words)

    def size(self, words: Sequence[str]) -> int:
        """A sentence's cost in tokens, for batching."""
        return len(words)

    def peak_memory(self, count: int, size: int, search: Search) -> int:
        """Roughly the peak bytes, beyond the weights, to parse `count` sentences of this `size`.

        Batches are cut to fit it, and one that still runs out of memory is split.
        """
        return count * size * (2**17 + 256 * size + 2**13 * search.trees)

    def head_rules(self, path: StrPath | None = None) -> HeadRules:
        """The head rules in `path`, or else any that the model was trained with, or Collins'.

        Raises:
            InputError: It would be Collins', but the model is for another language than English.
        """
        rules = HeadRules.load(path)
        if not path and (saved := self.description.files.get("heads.txt")):
            lines = Contents(files={"heads.txt": saved}).texts()["heads"]
            rules = HeadRules(lines, "the model", are_default=lines == rules.lines)
        if rules.are_default and "dependencies" not in self.can:
            COLLINS_RULES.check_model(self.language)
        return rules

    def dependencies(self, tree: Tree, heads: HeadRules) -> Dependencies:
        """For a tree of this model: its own dependencies, or those that head rules give."""
        return from_brackets(tree) if "dependencies" in self.can else by_head_rules(tree, heads)

    def speed_up(self) -> None:
        """Change what makes predicting faster. The model is not trained or saved after this."""

    def check(self, sentence: PartialTree, search: Search, place: str) -> None:
        """Raise `InputError` unless `search` can serve this sentence, which `place` names."""
        if search.function_tags and "function_tags" not in self.can:
            raise InputError(
                "this model has no function tags. A `crf` model learns them from a treebank that "
                "has them, when it is trained or with `spanwise extend --function-tags`"
            )
        wanted = {"constraints": sentence.rules, "k_best": search.k_best, "samples": search.samples}
        for ability, name in _SEARCHES.items():
            if wanted[ability] and ability not in self.can:
                raise InputError(
                    f"{place}: {self.config.model!r} does not offer {name}; a `crf` model does"
                )

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        """For `Parser.chart`, if `can` has `"span_probabilities"`. It is batched as `search` is."""
        raise NotImplementedError

    def span_labels(self) -> list[str]:
        """The `labels` of its `span_probabilities`."""
        return self.span_probabilities([PartialTree(["a"], {})])[0].labels

    def phrase_labels(self) -> set[str] | None:
        """The labels that its phrases can have, without added function tags; None if unknown."""
        if "span_probabilities" in self.can:
            return set(self.span_labels())
        data = self.description.data
        return set(data.get("labels", ())).union(*data.get("chains", ())) or None

    @abstractmethod
    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        """Parse a batch.

        Args:
            sentences: Each has at least one word in `words`, and any constraints in `rules`.
            search: Which trees are wanted. It asks only for what the model `can` do.

        Returns:
            For each sentence, its trees, best first: one, unless `search` asks for more.
        """
