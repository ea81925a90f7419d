"""Summing the labels out of float32 span scores, and spreading weights back over them."""

import numpy as np

from parser.runtime.compiling import Floats, Ints, exponentiate, kernel, summing_kernel


@kernel
def _in_order(bits: np.int32) -> np.int32:
    """Makes a float's bits order as the float does, and undoes that."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def _largest(values: Floats) -> np.float32:
    """Found among integers, whose maximum is vectorised."""
    top = np.int32(-(2**31))
    for index in range(len(values)):
        top = max(top, _in_order(np.float32(values[index]).view(np.int32)))
    return np.int32(_in_order(top)).view(np.float32)


@summing_kernel
def _total(values: Floats) -> np.float32:
    total = np.float32(0)
    for index in range(len(values)):
        total += values[index]
    return total


@kernel
def _shifted_exponentials(cells: Floats, result: Floats, tops: Floats) -> None:
    """Of each cell's scores less their maximum. A cell that is all -inf gets zeros."""
    for cell in range(len(cells)):
        tops[cell] = top = _largest(cells[cell])
        shift = np.float32(0) if top == -np.inf else top
        for label in range(cells.shape[1]):
            result[cell, label] = cells[cell, label] - shift
    exponentiate(result.ravel())


@kernel
def sum_labels(scores: Floats, lengths: Ints, spans: Floats) -> None:
    """From `[B, N, N, L]` to the log of each cell's sum."""
    terms, tops = np.empty(scores.shape[2:], np.float32), np.empty(scores.shape[2], np.float32)
    for row, length in enumerate(lengths):
        for first in range(length):
            _shifted_exponentials(scores[row, first, first:length], terms[: length - first], tops)
            for cell in range(length - first):
                total = _total(terms[cell])
                spans[row, first, first + cell] = np.float64(tops[cell]) + np.log(total)


@kernel
def spread_labels(scores: Floats, weights: Floats, lengths: Ints, result: Floats) -> None:
    """Each cell's weight times the softmax of its labels."""
    tops = np.empty(scores.shape[2], np.float32)
    for row, length in enumerate(lengths):
        result[row, length:].ravel()[:] = 0.0
        for first in range(length):
            result[row, first, :first].ravel()[:] = 0.0
            result[row, first, length:].ravel()[:] = 0.0
            terms = result[row, first, first:length]
            _shifted_exponentials(scores[row, first, first:length], terms, tops)
            for cell in range(length - first):
                total = _total(terms[cell])
                share = np.float32(0 if total == 0 else weights[row, first, first + cell] / total)
                for label in range(terms.shape[1]):
                    terms[cell, label] *= share
