"""`train.compile`, and the padding that it does for CUDA graphs."""

import random

import pytest
import torch
from torch._dynamo.utils import counters

import parser
from parser import InputError
from parser.datasets.corpus import Sentence
from parser.models.configs import load_config
from parser.models.registry import model_class
from parser.models.supervised.crf.model import CrfModel
from parser.runtime.graphs import tensors_in
from parser.training import padding, stepping
from parser.training.compiled import Shapes
from parser.training.loop import Trainer
from parser.training.tasks.induced import InductionTask
from parser.training.tasks.supervised import TreebankTask
from parser.trees import read_trees
from tests.device.support import encoder_without_dropout, tiny
from tests.support import PCFGS, TRAIN

TREES = list(read_trees(TRAIN))
NO_DROPOUT = {"encoder.word_dropout": 0.0}


def make_task(preset, trees, overrides):
    config = load_config(preset, overrides)
    torch.manual_seed(0)
    if preset in PCFGS:
        return InductionTask(config, [Sentence(tree.words) for tree in trees], [], None)
    return TreebankTask(model_class(config).for_trees(config, trees), trees, [], None)


@pytest.fixture
def untuned(monkeypatch):
    """Trace the loss and its gradient, but generate no code, which takes most of the time."""
    compile = torch.compile
    monkeypatch.setattr(
        torch, "compile", lambda f, options, **more: compile(f, backend="aot_eager", **more)
    )
    counters.clear()


@pytest.fixture
def padded(monkeypatch):
    monkeypatch.setattr("parser.training.compiled.PADDED_DEVICES", ("cpu",))


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("crf", NO_DROPOUT),
        ("crf", NO_DROPOUT | {"crf.loss": "margin", "encoder.context": "transformer"}),
        ("crf-minilm", {}),
        ("simple-pcfg", {}),
        ("compound-pcfg", {}),
    ],
)
def test_padding_changes_no_loss_and_no_gradient(preset, settings, padded, tmp_path, monkeypatch):
    if has_encoder := preset == "crf-minilm":
        pytest.importorskip("transformers")
    encoders = has_encoder and {"bert": encoder_without_dropout("bert", tmp_path)}
    task = make_task(preset, TREES, tiny(preset, encoders, settings | {"train.batch_tokens": 40}))
    model, batches = task.model, task.batches(9, random.Random(0))
    if isinstance(model, CrfModel):
        torch.nn.init.normal_(model.span_scorer.bilinear.weight)
    monkeypatch.setattr(torch, "randn", torch.ones)
    sample = list(map(task.encode, batches))
    shapes = Shapes(model, "cpu", sample)

    def sizes(inputs):
        return str([tensor.shape for tensor in tensors_in(inputs)])

    assert {sizes(shapes.fit(x)) for x in sample} == set(map(sizes, shapes.examples))
    assert 1 < len(shapes.examples) <= padding.MAX_SHAPES
    weights = [weight for weight in model.parameters() if weight.requires_grad]
    for inputs in sample[:3]:
        larger = {name: size + 2 for name, size in padding.shape_of(inputs, model).items()}
        losses = model(inputs), model(shapes.fit(inputs)), model(padding.pad(inputs, larger))
        expected, *found = ((x, torch.autograd.grad(x, weights, allow_unused=True)) for x in losses)
        torch.testing.assert_close(found, [expected] * 2)


def test_what_a_training_tree_keeps_is_right_in_every_epoch():
    task = make_task("crf", TREES[:9], tiny("crf"))
    expected = tensors_in(task.encode(TREES[:9]))
    for _ in range(2):
        torch.testing.assert_close(tensors_in(task.encode(task.train)), expected)
        task.train[0].words.clear()


def test_a_batch_beyond_every_shape_and_a_users_loss_are_not_padded(padded, caplog):
    model = make_task("crf", TREES, tiny("crf")).model
    assert Shapes(model, "cpu", [model.collate(TREES[:2])]).fit(model.collate(TREES[:3])) is None

    class Own(CrfModel):
        def tree_loss(self, encoded, targets):
            return encoded.words.sum()

    own, batch = Own(model.config, model.encoder), model.collate(TREES[:2])
    assert Shapes(own, "cpu", [batch]).fit(batch).tags is batch.tags
    assert "gets no CUDA graphs" in caplog.text


def test_a_padded_grammar_is_one_graph_with_the_eager_losses(untuned, padded):
    preset = "simple-pcfg"
    settings = tiny(preset) | {"train.batch_tokens": 50, "train.accumulate": 2}

    def loss(compile):
        task = make_task(preset, TREES[:30], settings | {"train.compile": compile})
        return Trainer(task.model, task, task.config).train_epoch(1)["loss"]

    assert loss(True) == pytest.approx(loss(False), rel=1e-5)
    assert counters["stats"]["unique_graphs"] == 1


def test_a_crf_is_one_graph_with_the_eager_losses_and_resumes_exactly(
    untuned, tmp_path, monkeypatch
):
    # The runs share one graph, since tracing is slow.
    monkeypatch.setattr("parser.runtime.graphs.FunctionType", lambda *_: stepping._losses)

    def crash(record):
        raise ZeroDivisionError

    def train(name, compile, **options):
        settings = {"encoder.dropout": 0.3, "train.batch_tokens": 50, "train.compile": compile}
        data = {"train": TREES[:20], "dev": TREES[20:22], "out": tmp_path / name}
        run = parser.train("crf", **data, overrides=tiny("crf") | settings, **options)
        return [record["loss"] for record in run.history]

    whole = train("whole", True)
    assert counters["stats"]["unique_graphs"] == 1
    assert whole == pytest.approx(train("eager", False), rel=1e-5)
    with pytest.raises(ZeroDivisionError):
        train("broken", True, callbacks=[crash])
    assert train("broken", True, resume=True) == whole


def test_what_cannot_be_compiled_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r"train\.compile is for `crf` and the induced grammars"):
        load_config("seq2seq", {"train.compile": True})

    def fail(*_):
        raise RuntimeError("No working C++ compiler found")

    monkeypatch.setattr(torch, "compile", lambda *_, **__: fail)
    task = make_task("crf", TREES[:4], tiny("crf") | {"train.compile": True})
    with pytest.raises(InputError, match=r"set train\.compile = false.*No working C"):
        Trainer(task.model, task, task.config)
