import random

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from parser.nn.batching import plan_batches
from parser.nn.dropout import Dropout


@given(st.lists(st.integers(1, 400), max_size=80), st.integers(1, 2000), st.booleans())
def test_batches_hold_each_item_once_within_the_budget(sizes, budget, shuffle):
    batches = plan_batches(sizes, budget, random.Random(0) if shuffle else None)
    assert sorted(index for batch in batches for index in batch) == list(range(len(sizes)))
    for batch in batches:
        assert len(batch) == 1 or len(batch) * max(sizes[index] for index in batch) <= budget


def test_batches_are_filled():
    assert [len(batch) for batch in plan_batches([20] * 25, 210)] == [10, 10, 5]


@pytest.mark.parametrize("rate", [0.0, 0.1, 0.5, 0.9])
def test_cheap_dropout_acts_as_torch_does(rate):
    torch.manual_seed(0)
    ones = torch.ones(50001, 4)
    ours, twin = Dropout(rate)(ones), torch.nn.Dropout(rate)(ones)
    torch.testing.assert_close(ours.unique(), twin.unique(), atol=0, rtol=1e-3)
    # By column, since each column comes from other bits of the draws.
    assert (ours == 0).float().mean(0).tolist() == pytest.approx([rate] * 4, abs=0.01)
    assert torch.equal(Dropout(rate).eval()(ones), ones)
