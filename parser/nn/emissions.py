"""The words of an induced grammar, and the probability of each under each preterminal."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from parser.chart.semirings import LOG2_E
from parser.trees.punctuation import USUAL, Keep, normal_form

UNKNOWN_WORD = "<unk>"
_ENDING = 2
# A spelling class needs this many rare words to become an entry of the lexicon.
_CLASS_COUNT = 20


def _spelling_classes(word: str, is_first: bool) -> list[str]:
    """From the finest to the coarsest."""
    form = normal_form(word)
    marks = {"CAP": word[:1].isupper() and not is_first, "NUM": "N" in form, "HYPH": "-" in form}
    shape = "-".join(["UNK", *(mark for mark, holds in marks.items() if holds)])
    return [f"<{shape}-{form[-_ENDING:]}>", f"<{shape}>"]


class Lexicon:
    """The commonest normal forms, after the unknown word and any spelling classes."""

    def __init__(self, entries: Sequence[str], keep: Keep = USUAL) -> None:
        self.entries, self.keep = list(entries), keep
        self._ids = {entry: number for number, entry in enumerate(entries)}
        self._has_classes = len(entries) > 1 and entries[1].startswith("<UNK")

    @classmethod
    def of_sentences(
        cls, sentences: Sequence[Sequence[str]], size: int, classes: bool, keep: Keep = USUAL
    ) -> Self:
        counts = Counter(keep.form(word) for words in sentences for word in words)
        known = [form for form, _ in counts.most_common() if form != UNKNOWN_WORD][:size]
        if len(known) == len(counts):
            # Some words must be unknown in training, or the grammar would learn that none is.
            known = [form for form in known if counts[form] > 1] or known
        rare: Counter[str] = Counter()
        if classes:
            lookup = set(known)
            for words in sentences:
                for position, word in enumerate(words):
                    if keep.form(word) not in lookup:
                        rare.update(_spelling_classes(word, position == 0))
        names = [name for name, count in rare.most_common() if count >= _CLASS_COUNT]
        return cls(list(dict.fromkeys([UNKNOWN_WORD, *names, *known])), keep)

    def __len__(self) -> int:
        return len(self.entries)

    def ids(self, words: Sequence[str]) -> list[int]:
        # An entry stands for itself, so that a sampled sentence can be scored.
        ids = [self._ids.get(word) or self._ids.get(self.keep.form(word), 0) for word in words]
        if self._has_classes:
            for position, word in enumerate(words):
                if not ids[position] and word != UNKNOWN_WORD:
                    classes = map(self._ids.get, _spelling_classes(word, position == 0))
                    ids[position] = next(filter(None, classes), 0)
        return ids


class _PickedLogSoftmax(torch.autograd.Function):
    """`log_softmax(states @ table.T)` at the columns `ids`, with few passes over the whole.

    `states` is `[G, T, d]`, `table` is `[V, d]`, `ids` is `[G, words]`; the result `[G, words, T]`.
    """

    @staticmethod
    def forward(ctx: Any, states: Tensor, table: Tensor, ids: Tensor) -> Tensor:
        scores = (LOG2_E * states) @ table.T  # For `exp2`, which stays fast where it underflows.
        scores -= scores.amax(-1, keepdim=True)
        columns = ids.unsqueeze(1).expand(-1, states.shape[1], -1)
        picked = scores.gather(2, columns)
        totals = scores.exp2_().sum(-1, keepdim=True)
        ctx.save_for_backward(states, table, ids, scores, totals)
        return (picked / LOG2_E - totals.log()).transpose(1, 2)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        states, table, ids, weights, totals = ctx.saved_tensors
        share = -grad.sum(1).unsqueeze(2) / totals
        states_grad = share * (weights @ table) + grad.transpose(1, 2) @ table[ids]
        table_grad = weights.flatten(0, 1).T @ (share * states).flatten(0, 1)
        table_grad.index_add_(0, ids.flatten(), (grad @ states).flatten(0, 1))
        return states_grad, table_grad, None


class WordSoftmax(nn.Module):
    """Log p(word | preterminal) by a softmax over the vocabulary, with a fast gradient.

    Args:
        dim: The size of each preterminal's vector.
        words: The size of the vocabulary.

    Example:
        >>> WordSoftmax(8, 100)(torch.zeros(1, 5, 8), torch.tensor([[7, 3], [2, 2]])).shape
        torch.Size([2, 2, 5])
    """

    def __init__(self, dim: int, words: int) -> None:
        super().__init__()
        self.table = nn.Parameter(torch.zeros(words, dim))

    def vectors(self) -> Tensor:
        """The words' vectors, `[words, dim]`."""
        return self.table

    def forward(self, states: Tensor, ids: Tensor) -> Tensor:
        """From vectors `[G, T, dim]` and words `[B, n]` to `[B, n, T]`. G is B, or 1 if shared."""
        rows, table = ids.reshape(len(states), -1), self.vectors()
        if torch.compiler.is_compiling():  # The compiler joins the passes by itself.
            totals = (states @ table.T).logsumexp(-1).unsqueeze(1)
            picked: Tensor = nn.functional.embedding(rows, table) @ states.mT - totals
        else:
            picked = _PickedLogSoftmax.apply(states, table, rows)  # type: ignore[no-untyped-call]
        return picked.reshape(*ids.shape, -1)
