"""Watching what kernels read and write in Triton's interpreter, for faults that a GPU would show.

The interpreter runs one program at a time, as one thread, so a race never changes its answers.
"""

from collections import defaultdict
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import torch


class Launch:
    """The addresses that one launch has used so far."""

    def __init__(self, name, arguments):
        self.name = name
        storages = [each.untyped_storage() for each in arguments if torch.is_tensor(each)]
        self.bounds = np.array([(s.data_ptr(), s.data_ptr() + s.nbytes()) for s in storages])
        self.reads, self.writes = defaultdict(set), defaultdict(set)  # By program.
        self.since_barrier = defaultdict(set)

    def note(self, program, pointers, mask, is_write):
        places = pointers.data.ravel()[np.broadcast_to(mask.data, pointers.data.shape).ravel() != 0]
        places = places.astype(np.int64)[:, None]
        inside = (self.bounds[:, 0] <= places) & (places < self.bounds[:, 1])
        assert inside.any(1).all(), f"{self.name} goes out of bounds"
        used = set(places.ravel().tolist())
        assert used.isdisjoint(self.since_barrier[program]), f"{self.name} lacks a barrier"
        (self.writes if is_write else self.reads)[program] |= used
        if is_write:
            assert len(used) == len(places), f"{self.name} writes one place from two threads"
            self.since_barrier[program] |= used

    def check_programs(self):
        written = set().union(*self.writes.values())
        is_apart = len(written) == sum(map(len, self.writes.values())) and all(
            reads & written <= self.writes[program] for program, reads in self.reads.items()
        )
        assert is_apart, f"the programs of {self.name} race"


def _poisoned(make):
    def poisoned(*arguments, **options):
        tensor = make(*arguments, **options)
        return tensor.fill_(torch.nan if tensor.is_floating_point() else 2**30)

    return poisoned


@contextmanager
def watching_memory():
    """Fail on a race or a stray address, and fill new memory with NaN. Gives the launches."""
    from triton.runtime import interpreter

    builder, launches = interpreter.interpreter_builder, []
    run, load = interpreter.InterpretedFunction.run, builder.create_masked_load
    store = builder.create_masked_store

    def watched_run(kernel, *arguments, **options):
        launches.append(Launch(kernel.fn.__name__, arguments))
        run(kernel, *arguments, **options)
        launches[-1].check_programs()

    def watched_load(pointers, mask, *rest, **options):
        launches[-1].note(builder.grid_idx, pointers, mask, is_write=False)
        return load(pointers, mask, *rest, **options)

    def watched_store(pointers, value, mask, *rest, **options):
        launches[-1].note(builder.grid_idx, pointers, mask, is_write=True)
        return store(pointers, value, mask, *rest, **options)

    with ExitStack() as stack:
        for owner, name, replacement in [
            (interpreter.InterpretedFunction, "run", watched_run),
            (builder, "create_masked_load", watched_load),
            (builder, "create_masked_store", watched_store),
            (builder, "create_barrier", lambda: launches[-1].since_barrier.clear()),
            (torch.Tensor, "new_empty", _poisoned(torch.Tensor.new_empty)),
            (torch, "empty_like", _poisoned(torch.empty_like)),
        ]:
            stack.enter_context(mock.patch.object(owner, name, replacement))
        yield launches
