from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple
from unittest import mock

import pytest
import torch
from torch.testing import assert_close
from torch.utils._pytree import tree_map

from parser.chart import precision
from parser.runtime.transforms import in_func_transform
from tests.device.simulated import hasten_interpreter

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
triton = pytest.mark.skipif(not find_spec("triton"), reason="needs Triton")
interpreter = pytest.mark.skipif(
    torch.cuda.is_available() or not find_spec("triton"), reason="needs Triton's interpreter"
)


class Setting(NamedTuple):
    """A backend, and where it runs. The laws are written for CPU tensors, in any dtype."""

    backend: str
    place: str = "cpu"  # Or "float32": on the CPU, with the arithmetic of a GPU. Or "cuda".

    def __str__(self):
        return f"{self.backend}-{self.place}"

    @property
    def is_float32(self):
        return self.place != "cpu"

    @property
    def is_interpreted(self):
        return self == ("triton", "float32")

    @property
    def differences(self):
        """The options of `gradcheck`."""
        coarse = (
            {"eps": 1e-2, "atol": 2e-3, "rtol": 1e-2, "nondet_tol": 1e-5} if self.is_float32 else {}
        )
        return {"fast_mode": True, "check_undefined_grad": not self.is_float32, **coarse}

    def skip_if_interpreted(self, is_costly=True):
        if self.is_interpreted and is_costly:
            pytest.skip("too slow for Triton's interpreter")

    def close(self, scale=1.0):
        """`assert_close` for float64 answers, allowing for float32 scores of about this size."""
        allowed = {"atol": 1e-5 + 2e-6 * scale, "rtol": 1e-5} if self.is_float32 else {}
        return partial(assert_close, **allowed)

    def make(self, chart, *arguments, **options):
        if not self.is_float32:
            return chart(*arguments, backend=self.backend, **options)
        return Float32Chart(self, chart, arguments, options)

    @contextmanager
    def applied(self):
        if self.is_interpreted:
            hasten_interpreter()
        with mock.patch.object(precision, "FLOAT64_DEVICES", ("cpu",) * (self.place != "float32")):
            yield self


def as_param(value, setting, name=""):
    marks = [cuda] if setting.place == "cuda" else [interpreter] * setting.is_interpreted
    return pytest.param(value, marks=marks, id=f"{name}{setting}")


CPU_SETTINGS = [Setting(backend) for backend in ("numba", "torch", "torch-struct")]
KERNEL_SETTINGS = [Setting("triton", place) for place in ("float32", "cuda")]
FLOAT32_SETTINGS = [*KERNEL_SETTINGS, *(Setting("torch", place) for place in ("float32", "cuda"))]


class Float32Chart:
    """Takes a chart's inputs to its device in float32, and brings its answers back."""

    def __init__(self, setting, chart, arguments, options):
        self.device = "cuda" if setting.place == "cuda" else "cpu"
        first = arguments[0] if torch.is_tensor(arguments[0]) else arguments[0][0]
        self.dtype = torch.promote_types(first.dtype, torch.float32)
        arguments, options = tree_map(self._there, (arguments, options))
        self.chart = chart(*arguments, backend=setting.backend, **options)
        assert self.chart._chosen_backend == setting.backend or in_func_transform(), "it fell back"

    def _there(self, value):
        if isinstance(value, torch.Generator):
            return torch.Generator(self.device).manual_seed(value.initial_seed())
        if not torch.is_tensor(value):
            return value.chart if isinstance(value, Float32Chart) else value
        return value.to(self.device, torch.float32 if value.dtype == torch.float64 else value.dtype)

    def _back(self, value):
        if isinstance(value, tuple) and not isinstance(value, torch.Size):
            return tuple(map(self._back, value))
        if not torch.is_tensor(value):
            return value
        return value.to("cpu", self.dtype if value.dtype == torch.float32 else value.dtype)

    def __getattr__(self, name):
        found = getattr(self.chart, name)

        def call(*arguments, **options):
            options = {key: self._there(value) for key, value in options.items()}
            return self._back(found(*tree_map(self._there, arguments), **options))

        return call if callable(found) else self._back(found)


def randn(*shape, seed=0, **options):
    torch.manual_seed(seed)
    return torch.randn(*shape, **options)


def bracketings(first, last):
    """Every binary tree over these words, as its cells with parents first."""
    if first == last:
        return [[(first, last)]]
    return [
        [(first, last), *left, *right]
        for middle in range(first, last)
        for left in bracketings(first, middle)
        for right in bracketings(middle + 1, last)
    ]


def check_the_laws_of_totals(chart, other, row, totals, other_totals, assert_close):
    """Given the score of every tree of a row under two distributions."""
    possible = totals > -torch.inf
    log_p, log_q = (
        totals[possible].log_softmax(0),
        (other_totals - other_totals.logsumexp(0))[possible],
    )
    entropy, cross_entropy = (-(log_p.exp() * each).sum() for each in (log_p, log_q))
    assert chart.count[row] == possible.sum()
    assert_close(chart.entropy[row], entropy)
    best = torch.cat([totals, totals.new_full((7,), -torch.inf)]).topk(7).values
    assert_close(chart.kmax(7)[:, row], best)
    if log_q.isfinite().all():
        assert_close(chart.cross_entropy(other)[row], cross_entropy)
        assert_close(chart.kl(other)[row], cross_entropy - entropy)
    elif (log_p[~log_q.isfinite()] > -500).any():
        assert chart.kl(other)[row] == torch.inf


def check_frequencies(samples, log_probs):
    """`samples` is `[S, B, ...]`, and `log_probs` is `[S, B]`."""
    for row in range(samples.shape[1]):
        _, kinds, counts = samples[:, row].unique(dim=0, return_inverse=True, return_counts=True)
        expected = torch.zeros(len(counts)).scatter(
            0, kinds, len(samples) * log_probs[:, row].exp()
        )
        assert (expected > 0).all()
        assert 0.95 * len(samples) < expected.sum() < 1.001 * len(samples)
        assert ((counts - expected).abs() < 4.5 * expected.sqrt() + 2).all()
