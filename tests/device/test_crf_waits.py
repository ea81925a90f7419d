"""How often the tree CRF waits for a device, and how much it launches there."""

import pytest
import torch

from parser import InputSentence, Parser
from parser.models.supervised.crf import decoding
from parser.models.supervised.crf.model import CrfModel
from parser.models.supervised.crf.shapes import Shapes, count_shapes
from parser.nn.batching import to_device
from parser.trees import read_trees
from parser.trees.formats.partial import parse_partial
from tests.device import simulated_device
from tests.support import TRAIN, small_config

TREES = list(read_trees(TRAIN))[:4]
WORDS = ["the", "dog", "saw", "a", "cat"]
CALLS = {
    "parse": lambda parser: [parser.parse(WORDS)],
    "batch": lambda parser: list(parser.parse_many([WORDS, WORDS[:4], WORDS[1:]])),
    "constraints": lambda parser: [parser.parse(WORDS, require=[(1, 3)], forbid=[("NP", 3, 5)])],
    "predict": lambda parser: [parser.predict(WORDS).tree],
    "kbest": lambda parser: [each.tree for each in parser.kbest(WORDS, 5)],
    "sample": lambda parser: [each.tree for each in parser.sample(WORDS, 5, seed=1)],
}


def random_model(overrides=None):
    torch.manual_seed(0)
    model = CrfModel.for_trees(small_config(overrides), TREES)
    torch.nn.init.normal_(model.span_scorer.bilinear.weight)
    return model


@pytest.mark.parametrize("decode", ["auto", "viterbi"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_parsing_waits_once_and_gives_the_cpus_trees(call, decode):
    model = random_model({"crf.decode": decode}).eval()
    expected = call(Parser(model))
    with simulated_device() as sim:
        parser = Parser(model.to(sim.device))
        sim.reset()
        assert call(parser) == expected
        assert sim.waits.total() == 1, sim.waits


@pytest.mark.parametrize("room", [100, 1], ids=["with room", "with too little room"])
@pytest.mark.parametrize("decode", ["shapes", "mbr", "viterbi"])
def test_labels_chosen_on_the_device_give_the_cpus_trees(decode, room, monkeypatch):
    monkeypatch.setattr(decoding, "_DEVICE_WORDS", 0)
    monkeypatch.setattr(decoding, "_ROOM", room)
    model = random_model({} if decode == "shapes" else {"crf.decode": decode}).eval()
    if decode == "shapes":
        model.shapes = Shapes(count_shapes(TREES * 50), model.chains.chains, model.tags)
    known = InputSentence(WORDS, require=[(1, 3)], scores={("NP", 3, 5): 2.0})
    sentences = [known, WORDS[:4], ["a"], *(tree.words[:6] for tree in TREES)]
    expected = list(Parser(model).predict_many(sentences))
    with simulated_device() as sim:
        parser = Parser(model.to(sim.device))
        sim.reset()
        assert list(parser.parse_many(sentences)) == [each.tree for each in expected]
        assert sim.waits.total() == (1 if room > 1 else 2), sim.waits
        for found, own in zip(parser.predict_many(sentences), expected, strict=True):
            assert (found.tree, found.confidence) == (own.tree, pytest.approx(own.confidence, 1e-3))


def test_the_device_gets_its_next_batch_before_the_host_finishes_one(monkeypatch):
    steps, start = [], decoding.start

    def watched(model, sentences, search):
        finish, size = start(model, sentences, search), len(sentences[0].words)
        steps.append(f"start {size}")
        return lambda: steps.append(f"finish {size}") or finish()

    monkeypatch.setattr(decoding, "start", watched)
    sentences = [["a"] * size for size in (1, 10, 24)]
    with simulated_device() as sim:
        trees = Parser(random_model().eval().to(sim.device)).parse_many(sentences)
        assert [tree.words for tree in trees] == sentences
    assert steps == ["start 24", "start 10", "finish 24", "start 1", "finish 10", "finish 1"]


@pytest.mark.parametrize("loss", ["likelihood", "margin"])
def test_the_loss_and_its_gradient_never_wait(loss):
    model = random_model({"crf.loss": loss})
    batch = model.collate([*TREES, parse_partial("(NP the dog) (! saw a) cat", "")])
    with simulated_device() as sim:
        model.to(sim.device)(to_device(batch, sim.device)).backward()
        assert not sim.waits


def test_the_bundled_model_launches_little_for_one_sentence():
    pytest.importorskip("triton")
    with simulated_device(triton=True) as sim:
        parser = Parser.load(device=sim.name)
        parser.parse(WORDS[:2])  # The first use checks the kernels.
        sim.reset()
        assert parser.parse(WORDS).words == WORDS
        assert sim.operations["triton inside_outside"] == sim.waits.total() == 1
        assert sim.operations.total() <= 90
