"""Refusing a model that is too large, before its weights take up the memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from torch import Tensor, nn

from parser.config.schema import Config
from parser.errors import InputError
from parser.io.limits import MAX_DENSE_RULES, MAX_FACTORED_RULES, MAX_WEIGHTS
from parser.nn.encoder.sentences import LOADING_BASE
from parser.runtime.device import find_device
from parser.runtime.memory import free_memory, is_out_of_memory

# A float32 weight, its gradient and Adam's two moments.
_TRAINING_BYTES = 16
_SYMBOL_KEYS = "pcfg.nonterminals and pcfg.preterminals"


def check_size(count: int, limit: int, things: str, keys: str) -> None:
    """Raise `InputError` if the config `keys` make `count` `things`, and that is over `limit`."""
    if count > limit:
        raise InputError(f"{keys} make {count:,} {things}; the limit is {limit:,}")


def check_dense_grammar(config: Config, weights_per_pair: int = 0) -> None:
    """For a grammar with every rule A -> B C, and so many weights for each pair of children."""
    pairs = (config.pcfg.nonterminals + config.pcfg.preterminals) ** 2
    check_size(config.pcfg.nonterminals * pairs, MAX_DENSE_RULES, "rules", _SYMBOL_KEYS)
    check_size(weights_per_pair * pairs, MAX_WEIGHTS, "weights", f"pcfg.dim, {_SYMBOL_KEYS}")


def check_factored_grammar(config: Config, parents: int, keys: str = _SYMBOL_KEYS) -> None:
    """For a grammar in which each of `parents` draws its left and right child apart."""
    symbols = max(parents, config.pcfg.nonterminals) + config.pcfg.preterminals
    check_size(2 * parents * symbols, MAX_FACTORED_RULES, "rules", keys)


@contextmanager
def at_most(count: int, error: Exception) -> Iterator[None]:
    """Raise `error` once this thread's new parameters hold more than `count` numbers.

    torch's layers register a parameter before they fill it, so its memory is never touched.
    """
    made, thread = 0, threading.get_ident()

    def note(module: nn.Module, name: str, parameter: Tensor | None) -> None:
        nonlocal made
        if parameter is not None and threading.get_ident() == thread and not LOADING_BASE.get():
            made += parameter.numel()
            if made > count:
                raise error

    with nn.modules.module.register_module_parameter_registration_hook(note):
        yield


@contextmanager
def weights_that_fit(config: Config) -> Iterator[None]:
    """Refuse a new model that cannot be trained in the memory of `train.device`.

    This also covers what a config alone does not tell: vocabularies, and the layers of plug-ins.
    """
    device = find_device(config.train.device)
    count = free_memory(device) // _TRAINING_BYTES
    refusal = InputError(
        f"this model is too large to train on {device}, whose memory has room for about "
        f"{count:,} weights; lower its sizes in the config"
    )
    try:
        with at_most(count, refusal):
            yield
    except (MemoryError, RuntimeError) as error:
        if is_out_of_memory(error):
            raise refusal from None
        raise
