"""Beam search over sequences of actions, for a whole batch at once."""

from collections.abc import Callable
from itertools import chain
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
    steps_left: Callable[[State], Tensor],
    min_steps: int = 1,
    max_steps: int | None = None,
) -> list[list[tuple[list[int], float]]]:
    """For each sentence, up to `width` action sequences with their log-probabilities, best first.

    Args:
        state: The start, with one hypothesis per sentence.
        width: How many hypotheses are kept for each sentence.
        expand: Scores the actions, `[B, W, A]`, with -inf for those that are barred, and may update
            the state. Some action must be allowed, and every path must end.
        advance: Applies one action, `[B, W]`, to each hypothesis.
        steps_left: The fewest steps that each hypothesis still needs, `[B, W]`; 0 if it has ended.
            The device is asked whether all have ended only after that many.
        min_steps: A number of steps that some sentence is known to need.
        max_steps: A number of steps that is known to be enough. Both only save waits for a device.
    """
    kind: Any = type(state)
    rows = torch.arange(len(state[0]), device=state[0].device)[:, None]
    totals = torch.zeros(len(rows), 1, dtype=torch.float32, device=rows.device)
    history: list[tuple[Tensor, Tensor]] = []
    while len(history) != max_steps:
        left = steps_left(state).masked_fill(totals.isneginf(), 0)
        if len(history) == min_steps:
            if not (needed := int(left.max())):
                break
            min_steps += needed
        done = left == 0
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

    # Side by side as whole numbers, all the results take one copy from the device.
    parts = [totals.view(torch.int32).long(), rows, *chain(*history)]
    bits, rows, *flat = torch.cat(parts, 1).cpu().split([part.shape[1] for part in parts], 1)
    totals = bits.int().view(torch.float32)
    places, steps = torch.arange(totals.shape[1], device="cpu").expand_as(totals), []
    for parents, actions in zip(flat[-2::-2], flat[::-2], strict=True):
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
    """A copy of the stacks, `[B, W, D]`, with `values` at a depth that is kept within them."""
    return stack.scatter(2, depth.clamp(0, stack.shape[2] - 1)[..., None], values[..., None])


def pick(table: Tensor, places: Tensor) -> Tensor:
    """From `[B, N, D]`, each sentence's rows at `places`, `[B, ...]`."""
    shift = torch.arange(len(table), device=table.device) * table.shape[1]
    flat = places + shift.view(-1, *[1] * (places.dim() - 1))
    return table.flatten(0, 1).index_select(0, flat.flatten()).view(*places.shape, -1)
