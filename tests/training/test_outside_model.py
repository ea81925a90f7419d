"""Ordinary torch layers that our own models happen not to use."""

import pytest
import torch

import spanwise
from parser.config import plugins
from spanwise import nn
from tests.training.support import arguments, weights


class Context(torch.nn.Module):
    dim = 8

    def __init__(self, input_dim):
        super().__init__()
        self.project, self.norm = torch.nn.Linear(input_dim, 8), torch.nn.BatchNorm1d(8)

    def forward(self, vectors, lengths):
        return self.norm(self.project(vectors).mT).mT


class Outside(nn.CrfModel):
    @classmethod
    def make_context(cls, config, input_dim):
        return Context(input_dim)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(plugins.REGISTERED, "outside", Outside)


def train(out, **given):
    return spanwise.train("outside", **arguments(out, {}, given))


def test_a_batch_norm_resumes_with_its_statistics(tmp_path):
    with pytest.raises(ZeroDivisionError):
        train(tmp_path / "broken", callbacks=[lambda record: 1 / 0])
    resumed, whole = train(tmp_path / "broken", resume=True), train(tmp_path / "whole")
    assert resumed.history[-1]["best"]
    assert weights(resumed.folder) == weights(whole.folder)
