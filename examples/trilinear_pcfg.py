"""A new way to make a PCFG's rules: A -> B C is scored by a product of three symbol vectors.

The neural PCFG has weights for every pair of children. Here they grow only with the symbols.
Run it as a script on text or trees, or give it to any command as a plug-in:

    python examples/trilinear_pcfg.py TRAIN DEV OUT
    spanwise train trilinear-pcfg --plugin examples/trilinear_pcfg.py --train TRAIN --out OUT
"""

import sys
from typing import Annotated, ClassVar

import torch
from msgspec import Meta

import spanwise
from spanwise import nn


class TrilinearConfig(nn.Section):
    rank: Annotated[int, Meta(ge=1, le=4096)] = 64


@spanwise.register_model("trilinear-pcfg")
class TrilinearPcfg(nn.Pcfg):
    sections: ClassVar = {"trilinear": TrilinearConfig}

    def __init__(self, config, description):
        super().__init__(config, description)
        dim, count = config.pcfg.dim, self.nonterminals + self.preterminals
        self.symbols = torch.nn.Parameter(torch.empty(count, dim))
        self.roles = torch.nn.Linear(dim, 3 * config.trilinear.rank)
        self.roots = torch.nn.Parameter(torch.zeros(self.nonterminals))
        self.emitter = nn.residual_network(dim, dim)
        self.words = nn.WordSoftmax(dim, len(self.lexicon))
        nn.initialise(self)

    def rules(self, code):
        """Log p(B, C | A) as `[NT, S, S]`, and log p(A at the root) as `[NT]`."""
        symbols = torch.nn.functional.layer_norm(self.symbols, self.symbols.shape[1:])
        parent, left, right = self.roles(symbols).tanh().chunk(3, -1)
        scores = torch.einsum("ar,br,cr->abc", parent[: self.nonterminals], left, right)
        return scores.flatten(1).log_softmax(-1).view_as(scores), self.roots.log_softmax(-1)

    def terms(self, code, ids):
        """Log p(word | preterminal) as `[B, n, T]`, for the words `[B, n]`."""
        return self.words(self.emitter(self.symbols[None, self.nonterminals :]), ids)


if __name__ == "__main__":
    train, dev, out = sys.argv[1:]
    small = {"pcfg.nonterminals": 8, "pcfg.preterminals": 16, "pcfg.dim": 64, "trilinear.rank": 16}
    quick = {"train.epochs": 6, "train.batch_sentences": 4, "train.lr": 0.01}
    quick |= {"train.beta1": 0.75, "train.final_lr": 0.5}
    run = spanwise.train("trilinear-pcfg", train=train, dev=dev, out=out, overrides=small | quick)
    print(f"dev perplexity {run.scores['dev']['perplexity']:.1f}")
    print(run.parser.parse("The council approved the plan."))
