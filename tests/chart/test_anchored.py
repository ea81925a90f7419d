from itertools import product

import pytest
import torch

from parser.chart.anchored import AnchoredChart

RULES = torch.tensor([[0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 1, 0], [0, 0, 0]])


def enumerate_trees(chart, rule_scores, cell_scores, row, first, last, symbol):
    """Each tree's score, and its cells with their symbols."""
    cell = int(chart.numbers[row, first, last])
    if cell < 0:
        return []
    own = cell_scores[cell, symbol]
    found = [(own, [(cell, symbol)])] if first == last else []
    for middle, (rule, (parent, left, right)) in product(
        range(first, last), enumerate(RULES.tolist())
    ):
        parts = (row, first, middle, left), (row, middle + 1, last, right)
        below = [
            enumerate_trees(chart, rule_scores, cell_scores, *part)
            for part in parts
            if parent == symbol
        ]
        for (a, some), (b, others) in product(*below) if below else ():
            split = chart.splits.tolist().index([cell, some[0][0], others[0][0]])
            found.append((own + rule_scores[split, rule] + a + b, [(cell, symbol), *some, *others]))
    return found


@pytest.mark.parametrize("pruned", [[], [(0, 1, 2), (0, 0, 2)], [(2, 0, 1), (2, 1, 2)]])
def test_the_chart_agrees_with_enumeration(pruned):
    torch.manual_seed(0)
    lengths, place = torch.tensor([4, 1, 3]), torch.arange(4)
    kept = (place[:, None] <= place) & (place < lengths[:, None, None])
    for cell in pruned:
        kept[cell] = False
    chart = AnchoredChart(kept, lengths, RULES)
    rules, cells = (
        3 * torch.randn(len(chart.splits), 5).double(),
        torch.randn(len(chart.cells), 2).double(),
    )
    cells[0, 1] = -torch.inf
    marginals, best, totals = torch.zeros_like(cells), torch.zeros_like(cells), []
    for row, length in enumerate(lengths.tolist()):
        trees = [
            x
            for symbol in (0, 1)
            for x in enumerate_trees(chart, rules, cells, row, 0, length - 1, symbol)
        ]
        scores = torch.tensor([score for score, _ in trees], dtype=torch.double)
        totals.append(scores.logsumexp(0))
        for number, (_, members) in enumerate(trees):
            for member in members:
                marginals[member] += scores.softmax(0)[number]
                best[member] += number == scores.argmax()
    torch.testing.assert_close(chart.totals(rules, cells), torch.stack(totals))
    torch.testing.assert_close(chart.marginals(rules, cells), marginals)
    assert chart.marginals(rules, cells, best=True).equal(best)
