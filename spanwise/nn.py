"""Base classes and parts for a model of your own. `docs/adding-a-model.md` shows how to use them.

Subclass `CrfModel`, `TaggingModel` or `Pcfg`, and register it with `spanwise.register_model`.
"""

from parser.config.schema import Config, Section
from parser.io.storage import Contents
from parser.models.base import Model, Prediction
from parser.models.configs import load_config
from parser.models.induced.batches import Example, SentenceBatch
from parser.models.induced.compound_pcfg import CompoundPcfg
from parser.models.induced.embeddings import initialise, residual_network
from parser.models.induced.neural_pcfg import NeuralPcfg
from parser.models.induced.pcfg import Pcfg
from parser.models.induced.simple_pcfg import SimplePcfg
from parser.models.supervised.crf.model import CrfModel, SpanTargets
from parser.models.supervised.tagging import TaggingModel
from parser.nn.batching import length_mask, pad_ids
from parser.nn.emissions import WordSoftmax
from parser.nn.encoder.sentences import Encoded
from parser.nn.scorers import LabelScorer, SpanScorer
from parser.search.request import Search
from parser.trees.constraints import PartialTree

__all__ = [
    "CompoundPcfg", "Config", "Contents", "CrfModel", "Encoded", "Example", "LabelScorer", "Model",
    "NeuralPcfg", "PartialTree", "Pcfg", "Prediction", "Search", "Section", "SentenceBatch",
    "SimplePcfg", "SpanScorer", "SpanTargets", "TaggingModel", "WordSoftmax", "initialise",
    "length_mask", "load_config", "pad_ids", "residual_network",
]  # fmt: skip
