"""A PCFG that is also rewarded for its spans, as SemInfo is (Chen et al., 2025).

SemInfo rewards a span for recurring in paraphrases of its sentence. Here any numbers will do. They
come from a file with a line for each training sentence:

    {"words": "the owl sees a fox .", "spans": {"reward": [[0, 2, 1.5], [3, 5, 0.8]]}}

    spanwise train simple-pcfg --plugin examples/reward_pcfg.py --set model=reward-pcfg \
        --train text.txt --side rewards.jsonl --out runs/reward
"""

from typing import Annotated, ClassVar

from msgspec import Meta

import spanwise
from spanwise import nn
from spanwise.chart import TreeCRF


class RewardConfig(nn.Section):
    weight: Annotated[float, Meta(ge=0)] = 1.0
    samples: Annotated[int, Meta(ge=2, le=1000)] = 4


@spanwise.register_model("reward-pcfg")
class RewardPcfg(nn.SimplePcfg):
    sections: ClassVar = {"reward": RewardConfig}
    side_data = ("reward",)

    def text_loss(self, chart, batch):
        """The likelihood, and a policy gradient through a tree CRF over the spans' marginals."""
        marginals = chart.span_marginals.sum(-1, keepdim=True)
        policy = TreeCRF((marginals + 1e-8).log(), batch.lengths)
        trees = policy.sample((self.config.reward.samples,))  # [samples, B, N, N, 1]
        rewards = (trees[..., 0] * batch.side["reward"]).sum((-2, -1))
        gain = ((rewards - rewards.mean(0)) * policy.log_prob(trees)).mean(0)
        return {"text": -chart.partition, "reward": -self.config.reward.weight * gain}
