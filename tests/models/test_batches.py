"""Batches are made apart from `forward`, and every neural model runs on a second device."""

import pickle

import pytest
import torch
from torch.testing import assert_close

from parser.models.induced.batches import Example
from parser.models.registry import model_class
from parser.nn.batching import to_device
from parser.search.request import Search
from parser.trees import read_trees
from parser.trees.constraints import PartialTree
from tests.device import simulated_device
from tests.support import PCFGS, SMALL, TRAIN, small_config, small_pcfg_config

TREES = [tree for tree in read_trees(TRAIN) if len(tree.words) < 7][:3]
SENTENCES = [tree.words for tree in TREES]


@pytest.fixture(params=["crf", "anchored-crf", "recursive", "seq2seq", "arc-standard", *PCFGS])
def untrained(request):
    """A model, and some examples for it."""
    torch.manual_seed(0)
    if request.param in PCFGS:
        config = small_pcfg_config(request.param)
        model = model_class(config).for_sentences(config, SENTENCES)
        return model.eval(), [Example(model.lexicon.ids(words)) for words in SENTENCES]
    small = {"decoder.dim": 8, "recursive.candidates": 0}
    config = small_config({"model": request.param}, small=SMALL | small)
    return model_class(config).for_trees(config, TREES).eval(), TREES


def loss(model, batch):
    torch.manual_seed(1)
    return model(batch)


def test_collating_needs_no_weights_and_no_random_numbers(untrained):
    model, examples = untrained
    expected = loss(model, model.collate(examples))
    weights = {name: weight.clone() for name, weight in model.state_dict().items()}
    state = torch.get_rng_state()
    for weight in model.parameters():
        weight.data.fill_(torch.nan)
    batch = pickle.loads(pickle.dumps(model.collate(examples)))
    assert torch.equal(state, torch.get_rng_state())
    model.load_state_dict(weights)
    assert loss(model, batch) == expected


def test_a_second_device_gives_the_same_loss_and_parses(untrained):
    model, examples = untrained
    batch = model.collate(examples)
    expected = loss(model, batch).detach()
    with simulated_device():
        model.to("sim")
        found = loss(model, to_device(batch, model.device))
        found.backward()
        assert_close(found.cpu(), expected, rtol=1e-4, atol=1e-4)
        searches = [Search(probabilities=True)]
        searches += [Search(**{name: 2}) for name in ("k_best", "samples") if name in model.can]
        for search in searches:
            with torch.no_grad():
                trees = model.search([PartialTree(words, {}) for words in SENTENCES], search)
            assert [best.tree.words for best, *_ in trees] == SENTENCES
