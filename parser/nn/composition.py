"""A recursive network (Socher et al. 2010, 2013), over binary trees that share subtrees."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from parser.nn.batching import id_tensor, to_device, to_host
from parser.nn.dropout import Dropout
from parser.nn.encoder.sentences import Encoded


class Node(NamedTuple):
    """A subtree of one sentence. `left` and `right` are numbers of nodes, or -1 over one word."""

    row: int
    start: int
    end: int
    label: int
    left: int = -1
    right: int = -1


class Levels(NamedTuple):
    """Nodes in order of height, so that all those of one height are composed at once."""

    table: Tensor  # [nodes, 6]: the fields of each `Node`. Its children are rows of this table.
    sizes: list[int]  # How many nodes have each height.
    places: Tensor  # [nodes]: the row of each node, in the order that they were given.


def by_height(nodes: Sequence[Node]) -> Levels:
    """Sort nodes for `Composer`, on the CPU. Children must come before their parents."""
    heights = [0] * len(nodes)
    for number, node in enumerate(nodes):
        heights[number] = 0 if node.left < 0 else 1 + max(heights[node.left], heights[node.right])
    levels, order = id_tensor(heights).sort(stable=True)
    table, places = id_tensor(nodes)[order], order.argsort()
    table[:, 4:] = torch.where(table[:, 4:] < 0, -1, places[table[:, 4:]])
    return Levels(table, levels.bincount().tolist(), places)


# The margin that a node earns with each label, in training.
Costs = Callable[[Sequence[Node]], Tensor]


class Composer(nn.Module):
    """A node's vector comes from its children and their labels. Its score sees its ends too."""

    def __init__(self, word_dim: int, gap_dim: int, dim: int, labels: int, dropout: float) -> None:
        super().__init__()
        self.leaf, self.ends = nn.Linear(word_dim, dim), nn.Linear(gap_dim, 2 * dim)
        self.compose = nn.Linear(2 * dim, dim)
        self.labels = nn.Embedding(labels, dim)
        self.hidden = nn.Linear(dim, dim)
        self.output = nn.Sequential(nn.GELU(), Dropout(dropout), nn.Linear(dim, labels))
        with torch.no_grad():  # At first a phrase is the mean of its children.
            self.compose.weight.mul_(0.2).add_(0.5 * torch.eye(dim).repeat(1, 2))
            self.labels.weight.mul_(0.1)

    def read(self, encoded: Encoded) -> tuple[Tensor, Tensor]:
        """The vectors of the words and of the gaps, which `forward` and `search` start from."""
        return self.leaf(encoded.words).tanh().float(), self.ends(encoded.fenceposts).float()

    def _vectors(self, words: Tensor, below: Tensor, nodes: Tensor) -> Tensor:
        """For nodes that have their children in `below`; or while that is empty, for leaves."""
        if not len(below):
            return words[nodes[:, 0], nodes[:, 1]]
        vectors: Tensor = self.compose(
            below.index_select(0, nodes[:, 4:].flatten()).view(len(nodes), -1)
        )
        return vectors.tanh().float()

    def _scores(self, ends: Tensor, vectors: Tensor, nodes: Tensor) -> Tensor:
        starts, stops = ends.flatten(0, 1).chunk(2, -1)
        first = nodes[:, 0] * ends.shape[1]
        around = starts.index_select(0, first + nodes[:, 1]) + stops.index_select(
            0, first + nodes[:, 2]
        )
        scores: Tensor = self.output(self.hidden(vectors) + around)
        return scores.float()

    def forward(self, read: tuple[Tensor, Tensor], nodes: Levels) -> Tensor:
        """Each node's score, in the order that `by_height` was given them."""
        table, sizes, places = nodes
        below, vectors = read[0].new_zeros(0, read[0].shape[2]), []
        for level in table.split(sizes):
            vectors.append(self._vectors(read[0], below, level))
            below = torch.cat([below, vectors[-1] + self.labels(level[:, 3])])
        return (
            self._scores(read[1], torch.cat(vectors), table)
            .gather(1, table[:, 3:4])
            .squeeze(1)[places]
        )

    @torch.no_grad()
    def search(
        self,
        read: tuple[Tensor, Tensor],
        lengths: Sequence[int],
        width: int,
        costs: Costs | None = None,
    ) -> list[list[list[Node]]]:
        """For each sentence, the `width` best trees of a beam that joins neighbours in pairs."""
        nodes: list[Node] = []
        scores: list[float] = []
        below = read[0].new_zeros(0, read[0].shape[2])

        def add(new: list[Node]) -> None:
            nonlocal below
            table = to_device(id_tensor(new), below.device)
            vectors = self._vectors(read[0], below, table)
            new_scores = self._scores(read[1], vectors, table)
            best, labels = (new_scores + costs(new) if costs else new_scores).max(1)
            if len(nodes) + len(new) > len(below):
                below = torch.cat([below, below.new_empty(len(below) + len(new), below.shape[1])])
            below[len(nodes) : len(nodes) + len(new)] = vectors + self.labels(labels)
            best, labels = to_host(best, labels)
            nodes.extend(
                node._replace(label=x) for node, x in zip(new, labels.tolist(), strict=True)
            )
            scores.extend(best.tolist())

        add(
            [Node(row, at, at + 1, 0) for row, length in enumerate(lengths) for at in range(length)]
        )
        leaves = iter(range(len(nodes)))
        beams = [{tuple(next(leaves) for _ in range(length)): 0.0} for length in lengths]
        joined: dict[tuple[int, int], int] = {}
        for _ in range(max(lengths) - 1):
            pairs = dict.fromkeys(
                p for beam in beams for state in beam for p in pairwise(state) if p not in joined
            )
            joined |= {pair: number for number, pair in enumerate(pairs, len(nodes))}
            if pairs:
                add([Node(nodes[a].row, nodes[a].start, nodes[b].end, 0, a, b) for a, b in pairs])
            for row, beam in enumerate(beams):
                moves = [
                    (total + scores[joined[pair]], state, at, joined[pair])
                    for state, total in beam.items()
                    for at, pair in enumerate(pairwise(state))
                ]
                following: dict[tuple[int, ...], float] = {}
                for total, state, at, node in sorted(moves, key=lambda move: -move[0]):
                    following.setdefault((*state[:at], node, *state[at + 2 :]), total)
                    if len(following) == width:
                        break
                beams[row] = following or beam
        return [[_descendants(nodes, root) for (root,) in beam] for beam in beams]


def _descendants(nodes: Sequence[Node], root: int) -> list[Node]:
    found = [nodes[root]]
    for node in found:
        found += [nodes[child] for child in (node.left, node.right) if child >= 0]
    return found
