"""The operations, host copies and memory of the torch backend."""

from collections import Counter

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

from parser.chart import FactoredCFG, SentCFG, TreeCRF, autodiff

CHARTS = [TreeCRF, SentCFG, FactoredCFG]
# Each of these makes the host wait for the device.
READS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "is_nonzero"}


def make(chart, size, device="meta"):
    torch.manual_seed(0)
    shapes = {
        TreeCRF: [(2, size, size, 3)],
        SentCFG: [(2, size, 4), (3, 7, 7), (3,)],
        FactoredCFG: [(2, size, 4), (3, 7), (3, 7), (3,)],
    }[chart]
    inputs = [torch.randn(shape, device=device, requires_grad=True) for shape in shapes]
    return chart(inputs[0] if chart is TreeCRF else inputs, [size, 3], backend="torch"), inputs


class Counting(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        from_device = any(isinstance(each, torch.Tensor) and each.is_meta for each in args)
        to_host = isinstance(result, torch.Tensor) and not result.is_meta
        self.counts["operations"] += 1
        self.counts["host copies"] += from_device and (
            to_host or operation.overloadpacket.__name__ in READS
        )
        return result


def count(chart, size, query):
    with Counting() as mode:
        distribution, _ = make(chart, size)
        if query == "gradient":
            distribution.partition.sum().backward()
        elif query == "sample":
            distribution.sample((2,))
        else:
            getattr(distribution, query)
    return mode.counts


@pytest.mark.parametrize(
    ("chart", "query"),
    [(chart, query) for chart in CHARTS for query in ("gradient", "max", "mbr")]
    + [(chart, query) for chart in CHARTS[:2] for query in ("entropy", "sample")],
)
def test_operations_grow_as_n_and_nothing_goes_to_the_host(chart, query):
    counts = [count(chart, size, query) for size in (4, 5, 6)]
    short, middle, long = (each["operations"] for each in counts)
    assert 0 < long - middle == middle - short
    assert not any(each["host copies"] for each in counts)


def kept_numbers(chart, size):
    distribution, inputs = make(chart, size, "cpu")
    kept = {}

    def note(tensor):
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes() // 8
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        log_z = distribution.partition
    return sum(kept.values()), torch.autograd.grad(log_z.sum(), inputs)


@pytest.mark.parametrize("chart", CHARTS)
def test_long_sentences_keep_less_than_cubic_memory(chart, monkeypatch):
    everything, expected = kept_numbers(chart, 100)
    monkeypatch.setattr(autodiff, "KEPT_NUMBERS", 0)
    (short, _), (long, gradients) = kept_numbers(chart, 25), kept_numbers(chart, 100)
    assert 0 < long < min(everything / 2, 1.1 * 4**2.5 * short)
    assert_close(gradients, expected)


@pytest.mark.parametrize("chart", CHARTS[:2])
def test_recomputing_changes_no_query(chart, monkeypatch):
    def answers():
        distribution, inputs = make(chart, 7, "cpu")
        assert distribution.log_prob(distribution.sample((2,))).isfinite().all()
        return distribution.argmax, torch.autograd.grad(distribution.entropy.sum(), inputs)

    expected = answers()
    monkeypatch.setattr(autodiff, "KEPT_NUMBERS", 0)
    assert_close(answers(), expected)
