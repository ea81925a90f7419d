"""A trained `en-small`, given the words of new trees, and what the teacher's encoder knows of each.

The vector of a rare word is mostly noise. So a linear map is fitted from the encoder's own vectors
to those of the common words, and its result is added to each word's, the more the rarer the word.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor
from torch.nn.functional import layer_norm, normalize

from parser.io.storage import Contents
from parser.models.folder import load_model, read_model, save_contents
from parser.nn.encoder.embeddings import word_type
from parser.nn.vocabulary import UNKNOWN, by_frequency
from parser.trees import Tree

_TABLE = "encoder.inputs.words.table.weight"
_FIRST_WORD = UNKNOWN + 1
# By rank: the words that the map is fitted to, and those that stay whatever they are.
_FITTED, _KEPT = range(100, 14_000), 20_000
# A few words fewer than before leave room for new characters and labels.
_SPARE = 200


def _known(teacher: Path, words: Sequence[str]) -> tuple[Tensor, Tensor]:
    """The encoder's vector of each word, in its likelier case, and whether it is one piece."""
    encoder: Any = load_model(teacher).get_submodule("encoder.inputs.pretrained")
    table = encoder.network.get_input_embeddings().weight.float()
    table = normalize(table - table.mean(0))
    cases = ([encoder.splitter.pieces(x) for x in (word, word.capitalize())] for word in words)
    pieces = [list(min(each, key=lambda ids: (len(ids), ids[0]))) for each in cases]
    vectors = torch.stack([table[ids].mean(0) for ids in pieces])
    return vectors, torch.tensor([len(ids) == 1 for ids in pieces])


def _scaled(vectors: Tensor) -> Tensor:
    return layer_norm(vectors, vectors.shape[1:])


def with_knowledge(own: Tensor, known: Tensor, is_whole: Tensor) -> Tensor:
    """`own` and `known` have a row for each word, the commonest first."""
    ranks, known = torch.arange(len(own)), torch.cat([known, torch.ones(len(known), 1)], 1)
    fitted = is_whole & (ranks >= _FITTED.start) & (ranks < _FITTED.stop)
    inputs, ridge = known[fitted], torch.eye(known.shape[1])
    mapping = torch.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ _scaled(own[fitted]))
    weight = (ranks / _FITTED.stop).clamp(max=1) * torch.where(is_whole, 1.2, 0.4)
    mixed = _scaled(own) + weight[:, None] * _scaled(known @ mapping)
    # The model reads only a vector's direction. Its length is how slowly that changes.
    return _scaled(mixed) * own.std(1, keepdim=True).clamp(min=0.1)


@torch.no_grad()
def renew_words(student: Path, teacher: Path, trees: Iterable[Tree], out: Path) -> None:
    """Copy `student` to `out`, with no more words, and none that training on `trees` would add."""
    saved, weights = read_model(student)
    data, table = saved.data["vocabularies"], weights[_TABLE].float()
    old = {word: row for row, word in enumerate(data["words"], _FIRST_WORD)}
    seen = [word_type(word) for tree in trees for word in tree.words]
    needed = set(by_frequency(seen, saved.data["config"]["encoder"]["min_count"]))
    words = [*old, *(x for x in by_frequency(seen) if x not in old)]
    known, is_whole = _known(teacher, words)
    vectors = with_knowledge(table[[old.get(x, UNKNOWN) for x in words]], known, is_whole)
    is_common = is_whole.tolist()

    def worth(at: int) -> tuple[bool, ...]:
        is_word = is_common[at] and bool(re.fullmatch("[a-z]{3,}", words[at]))
        return words[at] in needed, at < _KEPT, is_word

    kept = sorted(sorted(range(len(words)), key=worth, reverse=True)[: len(old) - _SPARE])
    data["words"] = [words[at] for at in kept]
    weights[_TABLE] = torch.cat([table[:_FIRST_WORD], vectors[kept]])
    files = saved.files | {"weights.safetensors": safetensors.torch.save(weights)}
    save_contents(Contents(saved.data, files), out)
