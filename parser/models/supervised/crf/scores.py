"""The tree CRF's scores for a batch, under the phrases and tags that the user gives."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from parser.models.supervised.crf.posterior import CELLS_AT_ONCE
from parser.models.supervised.crf.span_rules import LabelScores, SpanRules
from parser.models.supervised.tagging import TaggingModel
from parser.nn.batching import id_tensor, to_device
from parser.nn.encoder.sentences import Encoded
from parser.nn.scorers import LabelScorer
from parser.trees.constraints import PartialTree, Rule, cannot_obey

if TYPE_CHECKING:
    from parser.models.supervised.crf.model import CrfModel

# The lead of a tag that a subclass's `best_tags` chose: more than any shape can cost.
_CHOSEN = 1e4


class Scored(NamedTuple):
    """A batch, on the model's device.

    Attributes:
        words: `[B, N, dim]`: the encoder's vectors.
        rules: What the user says of the phrases.
        spans: `[B, N, N]`: their scores, given all that the user says.
        parts: What `label_scores` takes.
        tags: `[B, N, tags]`: their scores, likewise.
        free: `spans` as the model has them by itself, or None if the user says nothing.
    """

    words: Tensor
    rules: SpanRules
    spans: Tensor
    parts: Sequence[Tensor]
    tags: Tensor
    free: Tensor | None


def _root(model: "CrfModel") -> Rule:
    """A sentence is a phrase, unless some training tree had no phrase over all its words."""
    return Rule() if model.description.data["bare_roots"] else Rule(required=(None,))


def check_constraints(model: "CrfModel", sentence: PartialTree, place: str) -> None:
    """Raise `InputError` if the model cannot obey the sentence's constraints."""
    if not sentence.rules:
        return
    model._names.check(sentence, place)
    for (start, end), rule in model._names.split(sentence)[0].rules.items():
        full = rule.joined(_root(model)) if end - start == len(sentence.words) else rule
        if not model.chains.allowed(full).any():
            cause = "no stack of labels that it was trained on fits"
            raise cannot_obey(sentence.words[start:end], cause, place)


def score(model: "CrfModel", sentences: Sequence[PartialTree]) -> Scored:
    encoded = model.encoder.encode([each.words for each in sentences])
    phrases, tag_rules = zip(*map(model._names.split, sentences), strict=True)
    rules = SpanRules(phrases, model.chains, _root(model))
    parts, tags = model.label_scorer.parts(encoded.fenceposts), _tag_scores(model, encoded)
    spans = free = model.score_spans(encoded)
    if any(tag_rules):
        biases = _tag_biases(model, tag_rules, tags.shape)
        is_given, is_tagged = biases.any(-1), id_tensor([bool(x.tags) for x in sentences]) > 0
        biases, *masks = to_device((biases, is_given, is_tagged), tags.device)
        own, tags = tags, tags + biases
        if model.agreement:
            steering = model.agreement.steering(own, tags, *masks)
            # Most given tags are the tagger's too, but to learn which is to wait for a device.
            has_gains = steering.any(-1) if steering.is_cpu else is_given[..., None].repeat(1, 1, 3)
            spans = _steered(spans, label_scores(*parts), steering, has_gains, rules.lengths)
            parts = (*parts, steering)
    spans = rules.constrain(spans, label_scores(*parts))
    return Scored(encoded.words, rules, spans, parts, tags, None if spans is free else free)


def label_scores(*parts: Tensor, is_free: bool = False) -> LabelScores:
    """What scores chains, where the `parts` now are. If it `is_free`, no given tag steers it."""
    own = LabelScorer.from_parts(*parts[:4])
    if is_free or len(parts) == 4:
        return own
    return lambda cells: own(cells) + _gains(parts[4], cells)


def _tag_scores(model: "CrfModel", encoded: Encoded) -> Tensor:
    if type(model).best_tags is not TaggingModel.best_tags:
        return _CHOSEN * one_hot(model.best_tags(encoded), len(model.tags))
    scores: Tensor = model.tag_scorer(encoded.words).float()
    return scores


def _tag_biases(model: "CrfModel", rules: Sequence[dict[int, Rule]], shape: torch.Size) -> Tensor:
    """What the rules of each sentence's words add to the scores of their tags."""
    biases, ids = np.zeros(shape, np.float32), model._tag_ids
    for row, own in enumerate(rules):
        for word, rule in own.items():
            if rule.required:
                biases[row, word] = -np.inf
                biases[row, word, ids[rule.required[0] or ""]] = 0
            for tag, gain in (*rule.scores, *((tag, -np.inf) for tag in rule.forbidden)):
                biases[row, word, ids[tag or ""]] += gain
    return torch.from_numpy(biases)


def _gains(steering: Tensor, cells: Tensor) -> Tensor:
    row, first, last = cells.unbind(1)
    alone = steering[row, first, 2] * (first == last)[:, None]
    return steering[row, first, 0] + steering[row, last, 1] + alone


def _steered(
    spans: Tensor, labels: LabelScores, steering: Tensor, has_gains: Tensor, lengths: Sequence[int]
) -> Tensor:
    """Each span gains the log of the mean of the exponential of its chains' gains."""
    begins, ends, alone = has_gains.numpy().transpose(2, 0, 1)
    words = np.arange(max(lengths))
    touched = begins[:, :, None] | ends[:, None] | (alone[:, None] & (words[:, None] == words))
    every = id_tensor(np.argwhere(np.triu(touched & (words < np.array(lengths)[:, None, None]))))
    spans = spans.clone()
    for cells in to_device(every, spans.device).split(CELLS_AT_ONCE):
        gains = (labels(cells).log_softmax(-1) + _gains(steering, cells)).logsumexp(-1)
        spans.index_put_(cells.unbind(1), gains.to(spans.dtype), accumulate=True)
    return spans
