"""The class of each kind of model."""

import importlib

from parser.models.base import Model
from parser.settings import Config

# Imported on first use, so that a parse waits for its own model's code only.
_CLASSES = {
    "crf": "crf.CrfModel",
    "anchored-crf": "anchored_crf.AnchoredCrf",
    "recursive": "recursive.Recursive",
    "seq2seq": "seq2seq.Seq2Seq",
    "arc-standard": "arc_standard.ArcStandard",
    "treebank-pcfg": "treebank_pcfg.TreebankPcfg",
    "lexicalized-pcfg": "treebank_pcfg.TreebankPcfg",
    "latent-pcfg": "treebank_pcfg.TreebankPcfg",
    "scalar-pcfg": "scalar_pcfg.ScalarPcfg",
    "neural-pcfg": "neural_pcfg.NeuralPcfg",
    "compound-pcfg": "compound_pcfg.CompoundPcfg",
    "rank-pcfg": "rank_pcfg.RankPcfg",
    "simple-pcfg": "simple_pcfg.SimplePcfg",
    "ensemble": "ensemble.Ensemble",
}


def model_class(config: Config) -> type[Model]:
    module, name = _CLASSES[config.model].split(".")
    found: type[Model] = getattr(importlib.import_module(f"parser.models.{module}"), name)
    return found
