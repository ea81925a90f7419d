"""Tree averaging (Shayegh et al., 2024): the binary tree with most votes from several models."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import nn

from parser.chart import TreeCRF
from parser.config import config_table
from parser.models.induced import Analysis, InducedModel, Phrase
from parser.nn.cells import cells_to_spans
from parser.settings import Config
from parser.storage import Contents

# The label of a span that the first member does not have.
UNLABELLED = "X"
# Confidences only settle ties: over a whole tree they add up to less than one vote.
_TIE_BREAK = 1e-4


class Ensemble(InducedModel):
    """Labels and tags are the first member's. A span's confidence is its share of the votes."""

    def __init__(self, members: Sequence[InducedModel]) -> None:
        super().__init__()
        self.config = Config(model="ensemble")
        self.members = nn.ModuleList(members)
        described = [
            {"config": config_table(member.config), "vocabularies": member.description.data}
            for member in members
        ]
        self.description = Contents({"members": described})

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        from parser.config import make_config
        from parser.models.registry import model_class  # It imports this module.

        members = []
        for member in description.data["members"]:
            own = make_config(member["config"], "a member of the ensemble")
            members.append(model_class(own).from_description(own, Contents(member["vocabularies"])))
        return cls(members)  # type: ignore[arg-type]

    def analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        by_member = [member.analyse(sentences) for member in voters([self])]
        return average(list(zip(*by_member, strict=True)))


def voters(models: Sequence[InducedModel]) -> list[InducedModel]:
    """The models, with each ensemble's members in its place."""
    return [
        member  # type: ignore[misc]
        for model in models
        for member in (model.members if isinstance(model, Ensemble) else [model])
    ]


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
