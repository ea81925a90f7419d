"""The class of each kind of model."""

import importlib

from parser.config.schema import Config
from parser.models.base import Model

# Imported on first use, so that a parse waits for its own model's code only.
_CLASSES = {
    "crf": "supervised.crf.CrfModel",
    "anchored-crf": "supervised.anchored_crf.AnchoredCrf",
    "recursive": "supervised.recursive.Recursive",
    "seq2seq": "supervised.seq2seq.Seq2Seq",
    "arc-standard": "supervised.arc_standard.ArcStandard",
    "treebank-pcfg": "supervised.treebank_pcfg.TreebankPcfg",
    "lexicalized-pcfg": "supervised.treebank_pcfg.TreebankPcfg",
    "latent-pcfg": "supervised.treebank_pcfg.TreebankPcfg",
    "scalar-pcfg": "induced.scalar_pcfg.ScalarPcfg",
    "neural-pcfg": "induced.neural_pcfg.NeuralPcfg",
    "compound-pcfg": "induced.compound_pcfg.CompoundPcfg",
    "rank-pcfg": "induced.rank_pcfg.RankPcfg",
    "simple-pcfg": "induced.simple_pcfg.SimplePcfg",
    "ensemble": "induced.ensemble.Ensemble",
}


def model_class(config: Config) -> type[Model]:
    module, name = _CLASSES[config.model].rsplit(".", 1)
    found: type[Model] = getattr(importlib.import_module(f"parser.models.{module}"), name)
    return found
