"""The simulated device must object to what a real one would, or tests on it prove nothing."""

import copy

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from tests.device import simulated_device


@pytest.fixture
def sim():
    with simulated_device() as device:
        yield device


def test_it_refuses_mixed_devices_float64_and_numpy(sim):
    ones = torch.ones(3, device="sim")
    assert (ones * torch.tensor(2.0))[torch.tensor([0, 1])].tolist() == [2, 2]
    with pytest.raises(RuntimeError, match="same device"):
        ones + torch.ones(3)
    with pytest.raises(RuntimeError, match="same device"):
        torch.ones(3)[ones.long()]
    with pytest.raises(TypeError, match="float64"):
        ones.double()
    with pytest.raises(TypeError, match="numpy"):
        ones.numpy()
    assert ones.cpu().double().numpy().sum() == 3


def test_it_counts_operations_and_waits(sim):
    numbers = torch.tensor([1.0, 0.0, 2.0], device="sim")
    sim.reset()
    doubled = (numbers + numbers).view(3, 1).T.unsqueeze_(0)
    assert doubled.shape == (1, 1, 3)
    assert (sim.operations["add"], sim.operations["view"], sim.waits.total()) == (1, 0, 0)
    doubled.sum().item(), numbers.tolist(), numbers.cpu(), numbers.nonzero(), numbers[numbers > 0]
    assert sim.waits.total() == 5
    assert all(__file__ in place for place in sim.waits)


def test_it_runs_out_of_memory_and_recovers():
    with simulated_device(memory=1000) as sim:
        kept = torch.zeros(200, device="sim")
        with pytest.raises(torch.OutOfMemoryError):
            kept + 1
        del kept
        assert torch.zeros(250, device="sim").shape == (250,)
        assert (sim.allocated, sim.peak) == (0, 1000)


def test_a_network_trains_as_on_the_cpu(sim):
    def train(device):
        torch.manual_seed(0)
        layers = nn.ModuleList([nn.Embedding(5, 4), nn.LSTM(4, 4), nn.Conv1d(3, 2, 2)]).to(device)
        optimiser = torch.optim.AdamW(layers.parameters())
        for _ in range(2):
            states = layers[0](torch.arange(6, device=device).view(3, 2) % 5)
            packed = nn.utils.rnn.pack_padded_sequence(states, [3, 2])
            states = nn.utils.rnn.pad_packed_sequence(layers[1](packed)[0])[0]
            layers[2](states.transpose(0, 1)).square().sum().backward()
            nn.utils.clip_grad_norm_(layers.parameters(), 1.0)
            optimiser.step()
        with torch.inference_mode():
            layers[1](states)
        return copy.deepcopy(layers).cpu().state_dict()

    assert_close(train("sim"), train("cpu"))
