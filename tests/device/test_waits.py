"""How often the host waits for the device, as in the table of docs/gpu.md.

An epoch waits once, for its log record. Any more are its steps'.
"""

from random import Random

import pytest
import torch

from parser import Tree
from parser.datasets.corpus import Sentence
from parser.inference.batches import search_all
from parser.models.configs import load_config
from parser.models.registry import model_class
from parser.search.request import Search
from parser.training.loop import Trainer
from parser.training.tasks.induced import InductionTask
from parser.training.tasks.supervised import TreebankTask
from parser.trees.constraints import PartialTree
from tests.device import simulated_device
from tests.device.support import SENTENCES, TREES, encoder_without_dropout, tiny

LONGEST = max(map(len, SENTENCES))


def waits(sim, but="no file"):
    """Those since the last call. A copy from the host that would block fails the test."""
    assert not sim.uploads
    count = sum(times for place, times in sim.waits.items() if but not in place)
    sim.reset()
    return count


@pytest.mark.parametrize(
    ("preset", "settings", "in_training", "in_parsing"),
    [
        ("anchored-crf", {}, 2, 2),
        ("recursive", {}, 2, 1),
        ("recursive", {"recursive.candidates": 0}, LONGEST + 1, LONGEST + 1),
        ("arc-standard", {}, 1, 2),
        ("seq2seq", {}, 1, 6),  # With these weights, the search asks four times if it has ended.
    ],
)
def test_a_parser(preset, settings, in_training, in_parsing):
    config = load_config(preset, tiny(preset, more=settings))
    torch.manual_seed(0)
    with simulated_device() as sim:
        model = model_class(config).for_trees(config, TREES).to("sim")
        trainer = Trainer(model, TreebankTask(model, TREES, TREES, None), config.train)
        sim.reset()
        assert trainer.train_epoch(1)["step"] == 1
        assert waits(sim) == in_training
        search_all(model.eval(), [PartialTree(words, {}) for words in SENTENCES], Search())
        assert waits(sim) == in_parsing


@pytest.mark.parametrize(
    ("preset", "kind"),
    [("crf", ""), ("crf-minilm", "bert"), ("crf-ptb-large", "roberta"), ("compound-pcfg", "")],
)
def test_a_step_never_waits(preset, kind, tmp_path):
    pytest.importorskip("triton")
    if kind:
        pytest.importorskip("transformers")
    encoders = kind and {kind: encoder_without_dropout(kind, tmp_path)}
    config = load_config(preset, tiny(preset, encoders, {"train.batch_tokens": 1}))
    trees = [Tree.from_string(f"(S (N {word}) (V bark))") for word in ("dogs", "seals")]
    with simulated_device(triton=True) as sim:
        if "pcfg" in preset:
            task = InductionTask(config, [Sentence(tree.words) for tree in trees], [], None)
        else:
            task = TreebankTask(model_class(config).for_trees(config, trees), trees, [], None)
        trainer = Trainer(task.model.to("sim"), task, config.train)
        trainer.stepper.backward(next(trainer.stepper.steps(task.batches(1, Random(0)))), "")
        sim.reset()  # The kernels have now checked themselves.
        assert trainer.train_epoch(1)["step"] == 2
        assert waits(sim) == 1


@pytest.mark.parametrize(
    "preset", ["scalar-pcfg", "neural-pcfg", "compound-pcfg", "rank-pcfg", "simple-pcfg"]
)
def test_an_induced_grammar(preset):
    config = load_config(preset, tiny(preset))
    task = InductionTask(config, text := list(map(Sentence, SENTENCES)), text, None)
    with simulated_device() as sim:
        trainer = Trainer(task.model.to("sim"), task, config.train)
        sim.reset()
        # The torch backend checks its charts for underflow. The Triton kernels never wait.
        assert trainer.train_epoch(1)["step"] == 1
        assert waits(sim, but="parser/chart/") == 1
        task.model.eval()
        task.validate()
        assert waits(sim, but="parser/chart/") == 1
        search_all(task.model, [PartialTree(words, {}) for words in SENTENCES], Search())
        assert waits(sim, but="parser/chart/") == 1
