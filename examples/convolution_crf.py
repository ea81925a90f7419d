"""A new encoder under the CRF: dilated convolutions in place of the LSTM.

Run it as a script, or give it to any command as a plug-in:

    python examples/convolution_crf.py TRAIN DEV OUT
    spanwise train convolution-crf --plugin examples/convolution_crf.py --train TRAIN --out OUT
"""

import sys
from typing import Annotated, ClassVar

import torch
from msgspec import Meta

import spanwise
from spanwise import nn


class ConvolutionConfig(nn.Section):
    dim: Annotated[int, Meta(ge=1, le=4096)] = 256
    layers: Annotated[int, Meta(ge=1, le=10)] = 4


class Convolutions(torch.nn.Module):
    """Each layer looks twice as far as the one before it."""

    def __init__(self, input_dim, config):
        super().__init__()
        self.dim = dim = config.dim
        self.project = torch.nn.Linear(input_dim, dim)
        self.layers = torch.nn.ModuleList(
            torch.nn.Conv1d(dim, dim, 3, padding="same", dilation=2**depth)
            for depth in range(config.layers)
        )

    def forward(self, vectors, lengths):
        is_word = nn.length_mask(lengths, vectors.shape[1]).unsqueeze(1)
        states = self.project(vectors).mT
        for layer in self.layers:
            # The padding is zeroed, so that a sentence gets the same vectors in any batch.
            states = states + layer(states * is_word).relu()
        return torch.nn.functional.layer_norm(states.mT, (self.dim,))


@spanwise.register_model("convolution-crf")
class ConvolutionCrf(nn.CrfModel):
    sections: ClassVar = {"convolution": ConvolutionConfig}

    @classmethod
    def make_context(cls, config, input_dim):
        return Convolutions(input_dim, config.convolution)


if __name__ == "__main__":
    train, dev, out = sys.argv[1:]
    small = {"convolution.dim": 64, "crf.span_dim": 64, "crf.label_dim": 64}
    quick = {"train.epochs": 10, "train.batch_tokens": 150, "train.lr": 0.005}
    run = spanwise.train("convolution-crf", train=train, dev=dev, out=out, overrides=small | quick)
    print(f"dev F1 {run.scores['dev']['f1']:.1f}")
    print(run.parser.parse("The council approved the plan."))
