"""Drawing sentences, with their trees, from an induced grammar."""

from collections.abc import Iterator

import torch
from torch import Tensor

from parser.errors import InputError
from parser.models.induced.pcfg import Pcfg, Tables, check_tables
from parser.trees.tree import ROOT, Tree

# An induced grammar need not be tight, so a derivation may never end.
MAX_SAMPLED_WORDS = 200
_TRIES = 100


def sample_trees(model: Pcfg, seed: int | None) -> Iterator[Tree]:
    """Endless derivations of at most `MAX_SAMPLED_WORDS` words; a longer one is drawn again."""
    check_tables(model)
    generator = torch.Generator("cpu")
    generator.manual_seed(generator.seed() if seed is None else seed % 2**64)
    tables = None
    while True:
        for _ in range(_TRIES):
            if tables is None or model.latent:
                tables = model.tables(
                    torch.randn(1, model.latent, generator=generator, device="cpu")
                )
            if tree := _derive(model, tables, generator):
                yield tree
                break
        else:
            raise InputError(
                f"{_TRIES} derivations in a row ran past {MAX_SAMPLED_WORDS} words; "
                "the grammar needs more training"
            )


def _derive(model: Pcfg, tables: Tables, generator: torch.Generator) -> Tree | None:
    def draw(probabilities: Tensor) -> int:
        return int(torch.multinomial(probabilities, 1, generator=generator))

    symbols: list[int] = []  # Parents first, left to right.
    pending = [draw(tables.roots)]
    while pending:
        symbols.append(symbol := pending.pop())
        if len(symbols) >= 2 * MAX_SAMPLED_WORDS:
            return None
        if symbol < model.nonterminals:
            drawn = [draw(table[symbol]) for table in tables.children]
            pending += reversed(divmod(drawn[0], len(model.names)) if len(drawn) == 1 else drawn)
    built: list[Tree] = []
    for symbol in reversed(symbols):
        if symbol < model.nonterminals:
            built.append(Tree(model.names[symbol], (built.pop(), built.pop())))
        else:
            word = model.lexicon.entries[draw(tables.words[symbol - model.nonterminals])]
            built.append(Tree(model.names[symbol], word))
    return Tree(ROOT, built)
