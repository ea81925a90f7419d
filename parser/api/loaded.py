"""What all the methods of `Parser` share: its model, and the way from inputs to trees."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from parser.errors import InputError
from parser.inference.inputs import (
    AnySentence,
    Input,
    InputSentence,
    Tokenizer,
    read_sentence,
    read_sentences,
    warn_if_several,
)
from parser.inference.pipeline import Job, best_tree, run_job, scored_trees, values
from parser.inference.sources import ModelSource
from parser.inference.wrong_language import LanguageWatch
from parser.io.files import StrPath
from parser.io.storage import find_model
from parser.models.base import Model
from parser.models.folder import open_model
from parser.search.request import Search
from parser.trees import Tree
from parser.trees.scored import ScoredTree


class Loaded:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._folder: Path | None = None
        self._origin: tuple[Callable[..., Any], tuple[Any, ...]] = type(self), (model,)

    @classmethod
    def load(
        cls,
        model: StrPath | None = None,
        *,
        device: str = "auto",
        overrides: Mapping[str, object] | None = None,
    ) -> Self:
        """Load a model.

        Args:
            model: A model folder, a Hugging Face hub id, or a name from `list_models`, such as
                `"es-base"`. The default is `"en-small"`.
            device: A torch device. `"auto"` is a CUDA GPU if there is one, else the CPU.
            overrides: Config values by dotted key, such as `{"crf.decode": "viterbi"}`.

        Raises:
            InputError: The model is missing or damaged, or the device or an override is wrong.
        """
        folder = find_model(model).resolve()
        load = partial(open_model, device=device, overrides=dict(overrides or {}))
        return cls._open(ModelSource.saved(folder, load), folder)

    @classmethod
    def _open(cls, source: ModelSource, folder: Path) -> Self:
        parser = cls(source.load())
        parser._folder, parser._origin = folder, (cls._open, (source, folder))
        return parser

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Any, ...]]:
        """Another process gets the model from its folder, if that still holds the same one."""
        return self._origin

    @property
    def language(self) -> str:
        """The model's language, as an ISO 639-1 code such as `"en"`, or `""` if it states none."""
        return self._model.language

    @cached_property
    def _watch(self) -> LanguageWatch:
        return LanguageWatch(self.language)

    def __repr__(self) -> str:
        return f"<Parser {self._model.config.model} on {self._model.device}>"

    def _get_model(self) -> Model:
        """As a bound method this pickles with the parser, so a worker loads the folder."""
        return self._model

    def _source(self) -> ModelSource:
        return ModelSource(
            self._get_model,
            self._model.splits_hyphens,
            self._watch,
            self._folder,
            self._model.formal_symbols,
        )

    def _trees(self, inputs: Iterable[Input], search: Search, workers: int = 1) -> Iterator[Tree]:
        job = Job(self._get_model, search, best_tree)
        return values(run_job(job, inputs, workers, watch=self._watch))

    def _scored(
        self, inputs: Iterable[Input], search: Search, workers: int = 1
    ) -> Iterator[list[ScoredTree]]:
        job = Job(self._get_model, search, scored_trees)
        return values(run_job(job, inputs, workers, watch=self._watch))

    def _many(
        self, sentences: Iterable[AnySentence], many: str, one: str, offsets: bool = True
    ) -> Iterator[Input]:
        if isinstance(sentences, str | InputSentence):
            raise InputError(
                f"{many} takes many sentences, not one string; use {one} or predict_text"
            )
        return read_sentences(sentences, Tokenizer.of(self._model, offsets))

    def _one(self, sentence: AnySentence, offsets: bool = True) -> Input:
        warn_if_several(sentence, tokenizer := Tokenizer.of(self._model, offsets), stacklevel=3)
        return read_sentence(sentence, "sentence 1", tokenizer)
