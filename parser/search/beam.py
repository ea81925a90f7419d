"""Beam search over sequences of actions, for a whole batch at once."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

# A named tuple of tensors whose first two axes are the sentence and the hypothesis.
State = TypeVar("State", bound=tuple[Tensor, ...])


def beam_search(
    state: State,
    width: int,
    expand: Callable[[State], tuple[Tensor, State]],
    advance: Callable[[State, Tensor], State],
    is_done: Callable[[State], Tensor],
) -> list[list[tuple[list[int], float]]]:
    """For each sentence, up to `width` action sequences with their log-probabilities, best first.

    `state` has one hypothesis a sentence. `expand` scores the actions, `[B, W, A]`, with -inf for
    those that are barred; some action must be allowed, and every path must end.
    """
    kind: Any = type(state)
    rows = torch.arange(len(state[0]), device=state[0].device)[:, None]
    totals, history = torch.zeros(len(rows), 1, device=rows.device), []
    while not (done := is_done(state) | totals.isneginf()).all():
        scores, expanded = expand(state)
        scores = scores.float().log_softmax(-1).masked_fill(done[..., None], -torch.inf)
        scores[..., 0] = scores[..., 0].masked_fill(done, 0.0)
        candidates = (totals[..., None] + scores).flatten(1)
        totals, chosen = candidates.topk(min(width, candidates.shape[1]))
        parents, actions = chosen // scores.shape[-1], chosen % scores.shape[-1]
        stays = done[rows, parents] | totals.isneginf()
        before = kind(*(each[rows, parents] for each in expanded))
        after = advance(before, actions)
        state = kind(
            *(
                torch.where(stays.view(*stays.shape, *[1] * (old.dim() - 2)), old, new)
                for old, new in zip(before, after, strict=True)
            )
        )
        history.append((parents, actions.masked_fill(stays, -1)))

    places, steps = torch.arange(totals.shape[1], device=rows.device).expand_as(totals), []
    for parents, actions in reversed(history):
        steps.append(actions[rows, places])
        places = parents[rows, places]
    return [
        [
            ([a for a in path if a >= 0], total)
            for path, total in zip(*beam, strict=True)
            if total > -torch.inf
        ]
        for beam in zip(torch.stack(steps[::-1], -1).tolist(), totals.tolist(), strict=True)
    ]


def at_depth(stack: Tensor, depth: Tensor) -> Tensor:
    """The entry of each hypothesis's stack, `[B, W, D]`, at a depth that is kept within it."""
    return stack.gather(2, depth.clamp(0, stack.shape[2] - 1)[..., None]).squeeze(2)


def put_at_depth(stack: Tensor, depth: Tensor, values: Tensor) -> Tensor:
    return stack.scatter(2, depth.clamp(0, stack.shape[2] - 1)[..., None], values[..., None])


def pick(table: Tensor, places: Tensor) -> Tensor:
    """From `[B, N, D]`, each sentence's rows at `places`, `[B, ...]`."""
    shift = torch.arange(len(table), device=table.device) * table.shape[1]
    flat = places + shift.view(-1, *[1] * (places.dim() - 1))
    return table.flatten(0, 1).index_select(0, flat.flatten()).view(*places.shape, -1)
