"""Tree averaging (Shayegh et al., 2024): the binary tree with most votes from several models."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from msgspec.structs import replace
from torch import nn

from parser.chart import TreeCRF
from parser.config.reading import differing_keys
from parser.config.schema import Config
from parser.errors import InputError
from parser.io.storage import Contents
from parser.models.configs import make_config
from parser.models.induced.base import Analysis, InducedModel, Phrase
from parser.models.induced.branching import branching_spans
from parser.models.induced.config import PcfgConfig
from parser.models.members import describe_member, rebuild_member
from parser.models.registry import register_model
from parser.nn.cells import cells_to_spans
from parser.search.request import Search
from parser.text.spelling import AS_PRINTED
from parser.trees.punctuation import Keep
from parser.trees.voting import UNLABELLED

# Confidences only settle ties: over a whole tree they add up to less than one vote.
_TIE_BREAK = 1e-4

# A model, or one of `BRANCHING`.
Voter = InducedModel | str


@register_model("ensemble")
class Ensemble(InducedModel):
    """Labels and tags are the first member's. A span's confidence is its share of the votes."""

    sections: ClassVar = {"pcfg": PcfgConfig}

    def __init__(self, voters: Sequence[Voter]) -> None:
        super().__init__()
        models = [voter for voter in voters if not isinstance(voter, str)]
        self.config = replace(_default_config(), text=models[0].config.text)
        self.voters, self.members = list(voters), nn.ModuleList(models)
        described = [x if isinstance(x, str) else describe_member(x) for x in voters]
        self.description = Contents({"voters": described})
        for key in "formal_symbols", AS_PRINTED:
            if words := models[0].description.data.get(key):
                self.description.data[key] = words
        if len({model.keep.punctuation for model in models}) > 1:
            raise InputError(
                "only some of these grammars keep punctuation; parse with each, and average the "
                "files with --unlabelled"
            )

    @property
    def keep(self) -> Keep:
        return next(voter.keep for voter in self.voters if not isinstance(voter, str))

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        # An ensemble is saved with the defaults, so whatever differs was set for its members.
        keys = [key for key in differing_keys(config, _default_config()) if key.startswith("pcfg.")]
        overrides = {key: getattr(config.pcfg, key.removeprefix("pcfg.")) for key in keys}
        voters: list[Any] = [
            x if isinstance(x, str) else rebuild_member(x, {}, overrides)
            for x in description.data["voters"]
        ]
        ensemble = cls(voters)
        ensemble.config = replace(ensemble.config, text=config.text)
        return ensemble

    def peak_memory(self, count: int, size: int, search: Search) -> int:
        models = (voter for voter in self.voters if not isinstance(voter, str))
        largest = max((model.peak_memory(count, size, search) for model in models), default=0)
        return largest + 64 * count * size**2

    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        by_voter = [
            [_branching(voter, len(words)) for words in sentences]
            if isinstance(voter, str)
            else voter.analyse(sentences)
            for voter in self.voters
        ]
        return average(list(zip(*by_voter, strict=True)))


def _default_config() -> Config:
    return make_config({"model": "ensemble"}, "an ensemble")


def voters_of(voter: Voter) -> list[Voter]:
    """The members of an ensemble, which vote separately; or the one voter."""
    return voter.voters if isinstance(voter, Ensemble) else [voter]


def _branching(name: str, length: int) -> Analysis:
    phrases = dict.fromkeys(branching_spans(name, length), Phrase(UNLABELLED, 0.0))
    return Analysis(phrases, [UNLABELLED] * length)


def average(sentences: Sequence[Sequence[Analysis]]) -> list[Analysis]:
    """For each sentence, the average of its analyses."""
    lengths = [len(analyses[0].tags) for analyses in sentences]
    totals: defaultdict[tuple[int, int, int], float] = defaultdict(float)
    for row, analyses in enumerate(sentences):
        for analysis in analyses:
            for (start, end), phrase in analysis.phrases.items():
                totals[row, start, end - 1] += 1 + _TIE_BREAK * phrase.confidence / len(analyses)
    size = max(lengths)
    votes = np.zeros((len(lengths), size, size, 1))
    for cell, total in totals.items():
        votes[cell] = total
    best = TreeCRF(torch.from_numpy(votes), lengths).argmax.squeeze(-1)

    results = [Analysis({}, analyses[0].tags) for analyses in sentences]
    for row, start, end in cells_to_spans(best.nonzero()):
        if end - start > 1:
            first, count = sentences[row][0].phrases.get((start, end)), len(sentences[row])
            share = int(totals[row, start, end - 1]) / count
            results[row].phrases[start, end] = Phrase(first.label if first else UNLABELLED, share)
    return results
