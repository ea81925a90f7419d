"""Inside, outside and Viterbi for one sentence under dense rules, compiled by numba.

A span first sums the outer products of its children over the split points. The rules then apply
to all spans of a width in one product. With N nonterminals, T preterminals and P = `padded(N)`:

- `terms` is `[n, T]`.
- `words` is `[n, N + T + N, P]`: the rules with one word already summed in, by other child and
  parent. Rows up to N + T have the word on the left, and the rest have it on the right.
- `pairs` is `[N * P, P]`: the rules over two nonterminals, by both children and parent.
- `values` is `[n, n, P]`, by first word, last word and symbol.
"""

import numpy as np

from parser.chart.compiling import Floats, Ints, kernel
from parser.chart.scaling import count_unsafe, rescale, split_weights
from parser.chart.tiles import add_dots, add_product, max_product


@kernel
def _weighted(values: Floats, weights: Floats, result: Floats) -> None:
    for row in range(values.shape[0]):
        for column in range(result.shape[1]):
            result[row, column] = weights[row] * values[row, column]


@kernel
def _children(
    values: Floats, weights: Floats, first: int, last: int, left: Floats, right: Floats
) -> None:
    """For each split of three words or more, the weighted values of the children that are spans."""
    for split in range(last - first):
        middle, weight = first + split, weights[split]
        for symbol in range(left.shape[1]):
            left[split, symbol] = weight * values[first, middle, symbol]
    for symbol in range(left.shape[1]):
        right[0, symbol] = weights[0] * values[first + 1, last, symbol]


@kernel
def inside(
    terms: Floats, words: Floats, pairs: Floats, scores: Floats, values: Floats, scales: Floats
) -> int:
    """Fill zeroed `values` and `scales` (exponents, then factors). Return the unsafe sums' count."""
    size, columns = len(terms), pairs.shape[1]
    symbols = len(pairs) // columns
    on_right = symbols + terms.shape[1]
    exponents, factors = scales[0], scales[1]
    weights, tops = np.empty(size, values.dtype), np.empty(size)
    left, right = np.empty((size, columns), values.dtype), np.empty((1, columns), values.dtype)
    outer, sums = np.empty((size, symbols, columns), values.dtype), np.empty_like(left)
    unsafe = 0
    for gap in range(1, size):
        count = size - gap
        sums[:count] = 0.0
        for first in range(count):
            last, total = first + gap, sums[first : first + 1]
            tops[first] = split_weights(exponents, first, last, weights)
            if gap == 1:
                add_product(total, terms[last : last + 1], words[first, symbols:on_right])
                continue
            _children(values, weights, first, last, left, right)
            add_product(total, right[:, :symbols], words[first, :symbols])
            add_product(total, left[gap - 1 : gap, :symbols], words[last, on_right:])
            outer[first] = 0.0
            add_product(outer[first], left[1 : gap - 1, :symbols].T, values[first + 2 : last, last])
        if gap > 2:
            add_product(sums[:count], outer[:count].reshape(count, -1), pairs)
        for first in range(count):
            last, own = first + gap, sums[first, :symbols]
            small = count_unsafe(own)
            exponents[first, last], factors[first, last] = rescale(
                own, tops[first], scores[first, last]
            )
            unsafe += small if exponents[first, last] != -np.inf else 0
            for symbol in range(symbols):
                values[first, last, symbol] = own[symbol]
    return unsafe


@kernel
def _word_outside(
    rules: Floats, child: Floats, parent: Floats, weight: float, rules_grad: Floats, grad: Floats
) -> None:
    """The gradients of `weight * child @ rules`, given that of its result, `parent`."""
    add_dots(grad, weight, rules, parent[0])
    add_product(rules_grad, child.T, parent)


@kernel
def outside(
    terms: Floats,
    words: Floats,
    by_parent: Floats,
    values: Floats,
    scales: Floats,
    grads: tuple[Floats, Floats, Floats, Floats],
) -> None:
    """Add to the gradients of `terms`, `words`, `by_parent` and `values`.

    `by_parent` is `pairs` transposed, `[N, N * P]`. Its gradient is left out if that has no rows.
    The gradient of `values` comes with the whole sentence's cell filled in.
    """
    terms_grad, words_grad, pairs_grad, grad = grads
    size, symbols, columns = len(terms), len(by_parent), values.shape[2]
    on_right = symbols + terms.shape[1]
    exponents, factors = scales[0], scales[1]
    weights = np.empty(size, values.dtype)
    left, right = np.empty((size, columns), values.dtype), np.empty((1, columns), values.dtype)
    outer = np.empty((size, symbols, columns), values.dtype)
    outer_grad, sums_grad, flow = np.empty_like(outer), np.empty_like(left), np.empty_like(left)
    flipped = np.zeros((symbols, columns), values.dtype)
    for gap in range(size - 1, 0, -1):
        count = size - gap
        for first in range(count):
            factor = values.dtype.type(factors[first, first + gap])
            for symbol in range(columns):
                sums_grad[first, symbol] = factor * grad[first, first + gap, symbol]
        if gap > 2:
            outer_grad[:count] = 0.0
            flat = outer_grad[:count].reshape(count, -1)
            add_product(flat, sums_grad[:count, :symbols], by_parent)
        for first in range(count):
            last, parent = first + gap, sums_grad[first : first + 1]
            split_weights(exponents, first, last, weights)
            if gap == 1:
                rows = slice(symbols, on_right)
                _word_outside(
                    words[first, rows], terms[last : last + 1], parent, weights[0],
                    words_grad[first, rows], terms_grad[last],
                )  # fmt: skip
                continue
            _children(values, weights, first, last, left, right)
            _word_outside(
                words[first, :symbols], right[:, :symbols], parent, weights[0],
                words_grad[first, :symbols], grad[first + 1, last],
            )  # fmt: skip
            _word_outside(
                words[last, on_right:], left[gap - 1 : gap, :symbols], parent, weights[gap - 1],
                words_grad[last, on_right:], grad[first, last - 1],
            )  # fmt: skip
            if gap == 2:
                continue
            lefts, rights = left[1 : gap - 1, :symbols], values[first + 2 : last, last]
            if len(pairs_grad):
                outer[first] = 0.0
                add_product(outer[first], lefts.T, rights)
            add_product(grad[first + 2 : last, last], lefts, outer_grad[first])
            for one in range(symbols):
                for other in range(symbols):
                    flipped[one, other] = outer_grad[first, other, one]
            _weighted(rights, weights[1:], flow)
            add_product(grad[first, first + 1 : last - 1], flow[: gap - 2, :symbols], flipped)
        if gap > 2 and len(pairs_grad):
            add_product(pairs_grad, sums_grad[:count, :symbols].T, outer[:count].reshape(count, -1))


@kernel
def viterbi(terms: Floats, rules: Floats, roots: Floats, scores: Floats, tree: Ints) -> None:
    """Write the best tree's symbols into `tree`, `[n, n]`, unless there is none.

    All is in log space. `rules` is `[N + T, N + T, P]`, by left child, right child and parent.
    """
    size, symbols, (total, _, columns) = len(terms), len(roots), rules.shape
    best = np.full((size, size, columns), -np.inf)
    on_left = np.full((size, total, columns), -np.inf)
    on_right = np.full((size, symbols, columns), -np.inf)
    max_product(on_left.reshape(size, -1), terms, rules[symbols:].reshape(total - symbols, -1))
    for child in range(symbols):
        max_product(on_right[:, child], terms, rules[child, symbols:])
    outer, sums = np.empty((size, symbols, columns)), np.empty((size, columns))
    for gap in range(1, size):
        count = size - gap
        sums[:], outer[:count] = -np.inf, -np.inf
        for first in range(count):
            last, own = first + gap, sums[first : first + 1]
            if gap == 1:
                max_product(own, terms[last : last + 1], on_left[first, symbols:])
                continue
            max_product(own, best[first + 1, last : last + 1, :symbols], on_left[first, :symbols])
            max_product(own, best[first, last - 1 : last, :symbols], on_right[last])
            lefts = best[first, first + 1 : last - 1, :symbols]
            max_product(outer[first], lefts.T, best[first + 2 : last, last])
        for child in range(symbols):
            max_product(sums[:count], outer[:count, child, :symbols], rules[child, :symbols])
        for first in range(count):
            for symbol in range(symbols):
                best[first, first + gap, symbol] = sums[first, symbol] + scores[first, first + gap]

    top, root = -np.inf, -1
    for symbol in range(symbols):
        if best[0, size - 1, symbol] + roots[symbol] > top:
            top, root = best[0, size - 1, symbol] + roots[symbol], symbol
    pending = [(0, size - 1, root)]
    while pending and root >= 0:
        first, last, parent = pending.pop()
        tree[first, last] = parent
        if first == last:
            continue
        top, choice = -np.inf, (first, 0, 0)
        for middle in range(first, last):
            for one in range(symbols, total) if middle == first else range(symbols):
                left = terms[first, one - symbols] if middle == first else best[first, middle, one]
                for other in range(symbols, total) if middle + 1 == last else range(symbols):
                    is_word = middle + 1 == last
                    right = terms[last, other - symbols] if is_word else best[middle + 1, last, other]
                    if left + right + rules[one, other, parent] > top:
                        top, choice = left + right + rules[one, other, parent], (middle, one, other)
        pending.append((first, choice[0], choice[1]))
        pending.append((choice[0] + 1, last, choice[2]))
