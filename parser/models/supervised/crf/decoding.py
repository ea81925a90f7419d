"""Parsing with the tree CRF: the device's part of a batch, and then the host's."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.chart.distribution import Backend
from parser.models.base import Prediction, Search
from parser.models.supervised.crf import choices
from parser.models.supervised.crf.agreement import FIRM
from parser.models.supervised.crf.choices import Choices
from parser.models.supervised.crf.posterior import CELLS_AT_ONCE, Forest, Posterior
from parser.models.supervised.crf.scores import label_scores, score
from parser.models.supervised.crf.span_rules import SpanRules
from parser.nn.batching import id_tensor, to_host
from parser.nn.quantize.precision import lower_precision, use_integers
from parser.nn.scorers import SpanScorer
from parser.nn.transfers import start_copy
from parser.search.request import seed_for
from parser.trees.constraints import PartialTree, Rule
from parser.trees.encodings.forests import build_trees
from parser.trees.tree import Tree

if TYPE_CHECKING:
    from parser.models.supervised.crf.model import CrfModel

_EXTRA_TREES = 10
# For fewer words, choosing labels on the host takes less time than launching it on a device.
_DEVICE_WORDS = 200
# A device has room for so many likely spans for each word. A trained model has under three.
_ROOM = 8


def speed_up(model: "CrfModel") -> int:
    """Lower the model's precision, and return how many times the usual batch now suits it."""
    if bits := lower_precision(model.encoder, model.config.parse.precision):
        if isinstance(model.span_scorer, SpanScorer):  # A user's own keeps its precision.
            use_integers(model.span_scorer.ends, bits)
        use_integers(model.label_scorer, bits, "ends")
    if bits != 16:  # In 8 bits the rest would be too coarse.
        return 1
    use_integers(model, bits, "bilinear")
    use_integers(model, bits, "tag_scorer")
    return 4  # The kernels spend nothing on padding, and little on repeats.


@torch.no_grad()
def start(
    model: "CrfModel", sentences: Sequence[PartialTree], search: Search
) -> Callable[[], list[list[Prediction]]]:
    """Give the device its part of a search. The result, when called, does the host's part."""
    words, rules, scores, parts, tags, free = score(model, sentences)
    chart, nothing, crf = model._chart(scores, rules.lengths), scores[:0], model.config.crf
    # A margin loss does not make the marginals probabilities.
    is_viterbi = crf.decode == "viterbi" or (crf.decode == "auto" and crf.loss == "margin")
    wanted = bool(search.probabilities or search.several)
    marginals = chart.marginals.squeeze(-1) if wanted or not is_viterbi else nothing
    best = chart.argmax.squeeze(-1) if is_viterbi and not search.several else nothing

    early: Sequence[Tensor] = ()
    if not (scores.is_cpu or search.several) and sum(rules.lengths) >= _DEVICE_WORDS:
        on_device = Posterior(scores, marginals, label_scores(*parts), rules)
        early = _choose(model, on_device, best, _ROOM * sum(rules.lengths))
    own: Sequence[Tensor] = ()  # What the model expects by itself, if a tree may be far from that.
    if model.agreement and (free is not None or search.several):
        own = _own_marginals(model, marginals, free, rules), *parts
    large = scores, marginals, best, *parts
    words = words if search.function_tags else nothing
    fetch = start_copy(tags, words, *own, *early, *(large if wanted or not early else ()))

    @torch.no_grad()
    def finish() -> list[list[Prediction]]:
        tags, words, *rest = fetch()  # The one wait, unless the device had too little room.
        expected, rest = rest[: len(own)], rest[len(own) :]
        chosen, rest = Choices(*rest[: len(early)]) if early else None, rest[len(early) :]
        if wanted or not (chosen and chosen.fit):
            host_scores, marginals, best, *labels = rest or to_host(*large)
            backend: Backend = crf.backend if scores.is_cpu else "auto"
            posterior = Posterior(host_scores, marginals, label_scores(*labels), rules, backend)
        if search.several:
            forest = _several(model, posterior, sentences, search)
        else:
            chosen = chosen if chosen and chosen.fit else _choose(model, posterior, best, None)
            forest = _forest(model, chosen, tags, rules)
        shares = _own_shares(forest, forest.spans[:, 3], *expected) if expected else None
        trees = _trees(model, sentences, search, forest, tags, shares)
        return _predictions(
            model, sentences, search, forest, trees, words, posterior if wanted else None
        )

    return finish


def _own_marginals(
    model: "CrfModel", marginals: Tensor, free: Tensor | None, rules: SpanRules
) -> Tensor:
    return marginals if free is None else model._chart(free, rules.lengths).marginals.squeeze(-1)


def _own_shares(
    forest: Forest, chains: NDArray[np.int64], marginals: Tensor, *parts: Tensor
) -> NDArray[np.float32]:
    """How likely the model by itself finds each of `chains`, over each of the forest's spans."""
    cells = np.column_stack([np.array(forest.rows)[forest.spans[:, 0]], forest.spans[:, 1:3]])
    labels = label_scores(*parts, is_free=True)
    pieces = id_tensor(np.column_stack([cells, chains])).split(CELLS_AT_ONCE)
    shares = torch.cat([labels(x[:, :3]).softmax(-1).gather(1, x[:, 3:]) for x in pieces])
    found: NDArray[np.float32] = marginals.numpy()[tuple(cells.T)] * shares.numpy()[:, 0]
    return found


def _choose(model: "CrfModel", posterior: Posterior, best: Tensor, room: int | None) -> Choices:
    if len(best):
        return choices.viterbi(posterior, best, room)
    if not (model.shapes and model.config.crf.decode == "auto"):
        return choices.least_risk(posterior, room)
    return choices.candidates(posterior, room) if room else choices.cpu_candidates(posterior)


def _forest(model: "CrfModel", chosen: Choices, tags: Tensor, rules: SpanRules) -> Forest:
    """A tree for each sentence. Among candidates, each unusual shape costs too."""
    used = np.flatnonzero(chosen.chains.numpy())
    cells, chains = chosen.cells.numpy()[used], chosen.chains.numpy()[used]
    spans = np.column_stack([cells, chains])
    if model.shapes and len(chosen.gains):
        gains = chosen.gains.numpy()[used].astype(np.float64)
        likeliest, given = tags.numpy().argmax(-1), None
        if model.agreement and tags.numpy().min() == -np.inf:  # Only the user rules a tag out.
            given = tags.isneginf().any(-1).numpy(), model.agreement.given_costs
        spans = spans[model.shapes.choose(cells, chains, gains, likeliest, rules.lengths, given)]
    return Forest.gather(range(len(rules.lengths)), spans)


def _several(
    model: "CrfModel", posterior: Posterior, sentences: Sequence[PartialTree], search: Search
) -> Forest:
    forests = []
    for row, sentence in enumerate(sentences):
        if search.k_best:
            # The search ranks by one binarisation and the result by all, so it looks further.
            count = search.k_best + _EXTRA_TREES
            forests.append(posterior.k_best(row, count, model.config.crf.binarization == "left"))
        else:
            generator = torch.Generator("cpu").manual_seed(seed_for(search, sentence.words))
            forests.append(posterior.samples(row, search.samples, generator))
    return Forest.joined(forests)


def _trees(
    model: "CrfModel",
    sentences: Sequence[PartialTree],
    search: Search,
    forest: Forest,
    tags: Tensor,
    shares: NDArray[np.float32] | None,
) -> list[Tree]:
    """`tags` are scores. Trees that the model chose freely need no `shares` from `_own_shares`."""
    words = [sentences[row].words for row in forest.rows]
    lengths = [*map(len, words)]
    places, brackets = model.chains.brackets_of(forest.spans[:, 3])
    phrases, labels = forest.spans[places, :3], model.chains.bracket_labels[brackets].tolist()
    phrases[:, 2] += 1
    if agreement := model.agreement:
        weights = np.ones(len(places))
        if shares is not None:
            # A free tree's tags must not depend on the constraints of others in its batch.
            is_led = np.array([bool(search.several or x.rules or x.tags) for x in sentences])
            is_firm = is_led[forest.rows][phrases[:, 0]] & (shares[places] < choices.CANDIDATE)
            weights[is_firm] = FIRM
        named = np.column_stack([phrases, agreement.of_brackets[brackets]])
        tag_ids = agreement.fit(tags.numpy(), forest.rows, lengths, named, weights)
    else:
        tag_ids = tags.numpy().argmax(-1)[forest.rows]
    tag_ids = tag_ids[np.arange(tags.shape[1]) < np.array(lengths)[:, None]]
    names = np.array(model.tags, object)[tag_ids].tolist()
    return build_trees(phrases, labels, lengths, [*chain(*words)], names)


def _predictions(
    model: "CrfModel",
    sentences: Sequence[PartialTree],
    search: Search,
    forest: Forest,
    trees: list[Tree],
    words: Tensor,
    posterior: Posterior | None,
) -> list[list[Prediction]]:
    """With a `posterior` they have confidences. `words` are the vectors for function tags."""
    if search.function_tags and (tagger := model.function_tagger):
        pairs = zip(trees, forest.rows, strict=True)
        trees = [tagger.tag(tree, words[row, : len(sentences[row].words)]) for tree, row in pairs]
    results: list[list[Prediction]] = [[] for _ in sentences]
    if posterior is None:
        for row, tree in zip(forest.rows, trees, strict=True):
            results[row].append(Prediction(tree))
        return results
    found = map(Prediction, trees, posterior.confidences(forest), posterior.probabilities(forest))
    for row, prediction in zip(forest.rows, found, strict=True):
        results[row].append(_calibrated(model, prediction, sentences[row], search))
    if search.k_best:
        for ranked in results:
            ranked.sort(key=lambda prediction: -(prediction.probability or 0.0))
            del ranked[search.k_best :]
    return results


def _calibrated(
    model: "CrfModel", found: Prediction, sentence: PartialTree, search: Search
) -> Prediction:
    if not model.calibration or found.confidences is None or found.probability is None:
        return found
    confidences = model.calibration["spans"].apply(found.confidences)
    rules = model._names.split(sentence)[0].rules
    for at, (_, start, end) in enumerate(found.tree.spans() if rules else ()):
        if rules.get((start, end), Rule()).required:  # The user is believed.
            confidences[at] = found.confidences[at]
    # The probabilities of several trees stay a distribution, from which samples are drawn.
    if search.several:
        return found._replace(confidences=confidences)
    whole = min([*model.calibration["trees"].apply([found.probability]), *confidences])
    return found._replace(confidences=confidences, probability=whole)


def can_pool(models: Sequence["CrfModel"]) -> bool:
    """Whether they have the same chains of labels and the same tags, in any order."""
    return len({(frozenset(x.chains.chains), frozenset(x.tags)) for x in models}) == 1


@torch.no_grad()
def pooled_search(
    models: Sequence["CrfModel"], sentences: Sequence[PartialTree], search: Search
) -> list[list[Prediction]]:
    """The best tree of each sentence under the mean of the models' probabilities."""
    first, members, tags, expected = models[0], [], [], []
    for model in models:
        _, rules, scores, parts, own_tags, free = score(model, sentences)
        marginals = model._chart(scores, rules.lengths).marginals.squeeze(-1)
        own = _own_marginals(model, marginals, free, rules)
        marginals, own, own_tags, *labels = to_host(
            marginals, own, own_tags.log_softmax(-1), *parts
        )
        member = Posterior(marginals[:0], marginals, label_scores(*labels), rules)
        order = np.array([model.chains.ids[x] for x in first.chains.chains])
        members.append((member, id_tensor(order)))
        tags.append(own_tags[..., id_tensor([model.tags.index(tag) for tag in first.tags])])
        if free is not None:
            expected.append((order, own, labels))
    rules, tag_scores = members[0][0].rules, torch.stack(tags).logsumexp(0)

    def pooled_scores(cells: Tensor) -> Tensor:
        joint = [
            member.labels(cells)[:, order] + member.marginals[cells.unbind(1)].log()[:, None]
            for member, order in members
        ]
        # The members have added the rules' scores, which the pool will add again.
        return torch.stack(joint).logsumexp(0) - rules.biases_at(cells).nan_to_num(neginf=0)

    mean = torch.stack([member.marginals for member, _ in members]).mean(0)
    pool = Posterior(mean[:0], mean, pooled_scores, rules)
    forest = _forest(first, _choose(first, pool, mean[:0], None), tag_scores, rules)
    by_member = [
        _own_shares(forest, x[forest.spans[:, 3]], own, *parts) for x, own, parts in expected
    ]
    own_shares = np.mean(by_member, 0) if expected else None
    trees = _trees(first, sentences, search, forest, tag_scores, own_shares)
    shares = pool.confidences(forest) if search.probabilities else [None] * len(sentences)
    return [[each] for each in map(Prediction, trees, shares)]
