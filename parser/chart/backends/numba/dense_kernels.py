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

from parser.chart.backends.numba.scaling import rescale, split_weights
from parser.runtime.compiling import LOG_2, Floats, Ints, kernel
from parser.runtime.tiles import add_product, aligned_zeros, max_product, set_product


@kernel
def lay_out(rules: Floats, top: float, by_word: Floats, pairs: Floats) -> None:
    """Move the parents of `rules` last, as base-2 logarithms below `top`.

    `by_word` is `[T, N + T + N, P]`, and gives `words`. `pairs` is `[N, P, P]`.
    """
    symbols, total = len(rules), rules.shape[1]
    shift, scale = rules.dtype.type(top), rules.dtype.type(1 / LOG_2)
    block = np.full((total, by_word.shape[2]), -np.inf, rules.dtype)
    for left in range(total):
        target = block if left < symbols else by_word[left - symbols, :total]
        for right in range(total):
            for parent in range(symbols):
                target[right, parent] = (rules[parent, left, right] - shift) * scale
            for parent in range(symbols, target.shape[1]):
                target[right, parent] = -np.inf
        for right in range(total if left < symbols else 0):
            row = pairs[left, right] if right < symbols else by_word[right - symbols, total + left]
            for parent in range(len(row)):
                row[parent] = block[right, parent]


@kernel
def gather_counts(by_word: Floats, by_parent: Floats, rules: Floats) -> None:
    """The way back, from `by_word` and from `by_parent`, `[N, N * P]`."""
    symbols, total, columns = len(rules), rules.shape[1], by_word.shape[2]
    for left in range(total):
        for parent in range(symbols):
            row = rules[parent, left]
            if left >= symbols:
                for right in range(total):
                    row[right] = by_word[left - symbols, right, parent]
                continue
            pairs, words = by_parent[parent, left * columns :], by_word[:, total + left, parent]
            for right in range(symbols):
                row[right] = pairs[right]
            for tag in range(total - symbols):
                row[np.uint64(symbols + tag)] = words[tag]


@kernel
def _weigh_children(
    values: Floats, weights: Floats, first: int, last: int, left: Floats, right: Floats
) -> None:
    """Each split's children, times its weight. Those that are words come out as zeros."""
    for split in range(last - first):
        middle, weight = first + split, weights[split]
        for symbol in range(values.shape[2]):
            left[split, symbol] = weight * values[first, middle, symbol]
        for symbol in range(values.shape[2]):
            right[split, symbol] = weight * values[middle + 1, last, symbol]


@kernel
def _transpose(matrix: Floats, result: Floats) -> None:
    for row in range(len(matrix)):
        for column in range(len(result)):
            result[column, row] = matrix[row, column]


@kernel
def inside(
    terms: Floats, words: Floats, pairs: Floats, scores: Floats, ceiling: bool
) -> tuple[Floats, Floats, bool]:
    """The values, their scales (exponents, then factors), and whether underflow is possible."""
    size, columns = len(terms), pairs.shape[1]
    symbols = len(pairs) // columns
    on_right = symbols + terms.shape[1]
    values, scales = aligned_zeros(terms, (size, size, columns)), np.zeros((2, size, size))
    exponents, factors = scales[0], scales[1]
    weights, tops = np.empty(size, terms.dtype), np.empty(size)
    outer, rows = (
        aligned_zeros(terms, (size, symbols, columns)),
        aligned_zeros(terms, (3, size, columns)),
    )
    left, right, sums = rows[0], rows[1], rows[2]
    doubtful = False
    for gap in range(1, size):
        count = size - gap
        sums[:count] = 0.0
        for first in range(count):
            last, total = first + gap, sums[first : first + 1]
            tops[first] = split_weights(exponents, first, last, weights)
            if gap == 1:
                add_product(total, terms[last : last + 1], words[first, symbols:on_right])
                continue
            _weigh_children(values, weights, first, last, left, right)
            add_product(total, right[:1, :symbols], words[first, :symbols])
            add_product(total, left[gap - 1 : gap, :symbols], words[last, on_right:])
            set_product(outer[first], left[1 : gap - 1, :symbols].T, values[first + 2 : last, last])
        if gap > 2:
            add_product(sums[:count], outer[:count].reshape(count, -1), pairs)
        for first in range(count):
            last, span = first + gap, sums[first, :symbols]
            exponents[first, last], factors[first, last], small = rescale(
                span, tops[first], scores[first, last], ceiling
            )
            doubtful |= small
            for symbol in range(symbols):
                values[first, last, symbol] = span[symbol]
    return values, scales, doubtful


@kernel
def outside(
    terms: Floats,
    words: Floats,
    by_parent: Floats,
    values: Floats,
    scales: Floats,
    whole_grad: Floats,
    grads: tuple[Floats, Floats, Floats],
) -> Floats:
    """From the gradient of the whole sentence's values to that of all `values`, which is returned.

    `by_parent` is `pairs` transposed, `[N, N * P]`. The gradients of the first three arguments are
    added to `grads`; the last of those is left out if it has no rows.
    """
    terms_grad, words_grad, pairs_grad = grads
    size, symbols, columns = len(terms), len(by_parent), values.shape[2]
    on_right = symbols + terms.shape[1]
    exponents, factors = scales[0], scales[1]
    grad, weights = aligned_zeros(terms, values.shape), np.empty(size, terms.dtype)
    grad[0, -1, :symbols] = whole_grad
    rows = aligned_zeros(terms, (4, size + 1, columns))
    left, right, sums_grad, parent = rows[0], rows[1], rows[2], rows[3]
    blocks = aligned_zeros(terms, (4 * size + 1, symbols, columns))
    outer, outer_grad, flipped = blocks[:size], blocks[size : 2 * size], blocks[-1]
    from_left, from_right = blocks[2 * size : 3 * size], blocks[3 * size : 4 * size]
    for word in range(size):
        _transpose(words[word, :symbols], from_left[word])
        _transpose(words[word, on_right:], from_right[word])
    for gap in range(size - 1, 0, -1):
        count = size - gap
        for first in range(count):
            factor = terms.dtype.type(factors[first, first + gap])
            for symbol in range(columns):
                sums_grad[first, symbol] = factor * grad[first, first + gap, symbol]
        if gap > 2:
            set_product(
                outer_grad[:count].reshape(count, -1), sums_grad[:count, :symbols], by_parent
            )
        for first in range(count):
            last, span = first + gap, sums_grad[first : first + 1]
            if gap == 1:
                add_product(words_grad[first, symbols:on_right], terms[last : last + 1].T, span)
                for tag in range(terms.shape[1]):
                    for symbol in range(symbols):
                        terms_grad[last, tag] += (
                            words[first, symbols + tag, symbol] * span[0, symbol]
                        )
                continue
            split_weights(exponents, first, last, weights)
            _weigh_children(values, weights, first, last, left, right)
            add_product(words_grad[first, :symbols], right[:1, :symbols].T, span)
            add_product(words_grad[last, on_right:], left[gap - 1 : gap, :symbols].T, span)
            for symbol in range(symbols):
                parent[0, symbol] = weights[0] * span[0, symbol]
                parent[1, symbol] = weights[gap - 1] * span[0, symbol]
            add_product(grad[first + 1, last : last + 1], parent[:1, :symbols], from_left[first])
            add_product(grad[first, last - 1 : last], parent[1:2, :symbols], from_right[last])
            if gap == 2:
                continue
            lefts, rights = left[1 : gap - 1, :symbols], right[1 : gap - 1, :symbols]
            if len(pairs_grad):
                set_product(outer[first], lefts.T, values[first + 2 : last, last])
            _transpose(outer_grad[first], flipped)
            add_product(grad[first + 2 : last, last], lefts, outer_grad[first])
            add_product(grad[first, first + 1 : last - 1], rights, flipped)
        if gap > 2 and len(pairs_grad):
            add_product(pairs_grad, sums_grad[:count, :symbols].T, outer[:count].reshape(count, -1))
    return grad


@kernel
def best_values(terms: Floats, rules: Floats, scores: Floats) -> Floats:
    """The best score of each nonterminal over each span, `[n, n, P]`.

    All is in log space. `rules` is `[N + T, N + T, P]`, by left child, right child and parent.
    """
    size, (total, _, columns) = len(terms), rules.shape
    symbols = total - terms.shape[1]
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
            last, span = first + gap, sums[first : first + 1]
            if gap == 1:
                max_product(span, terms[last : last + 1], on_left[first, symbols:])
                continue
            max_product(span, best[first + 1, last : last + 1, :symbols], on_left[first, :symbols])
            max_product(span, best[first, last - 1 : last, :symbols], on_right[last])
            lefts = best[first, first + 1 : last - 1, :symbols]
            max_product(outer[first], lefts.T, best[first + 2 : last, last])
        for child in range(symbols):
            max_product(sums[:count], outer[:count, child, :symbols], rules[child, :symbols])
        for first in range(count):
            for symbol in range(symbols):
                best[first, first + gap, symbol] = sums[first, symbol] + scores[first, first + gap]
    return best


@kernel
def viterbi(terms: Floats, rules: Floats, roots: Floats, scores: Floats, tree: Ints) -> None:
    """Write the best tree's symbols into `tree`, `[n, n]`, unless there is none."""
    size, symbols, total = len(terms), len(roots), len(rules)
    best = best_values(terms, rules, scores)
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
                    right = (
                        terms[last, other - symbols] if is_word else best[middle + 1, last, other]
                    )
                    if left + right + rules[one, other, parent] > top:
                        top, choice = left + right + rules[one, other, parent], (middle, one, other)
        pending.append((first, choice[0], choice[1]))
        pending.append((choice[0] + 1, last, choice[2]))
