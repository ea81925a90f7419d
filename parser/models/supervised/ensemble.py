"""Several parsers as one. They vote on labelled brackets, or CRFs pool their probabilities."""

from collections.abc import Sequence
from typing import Any, Self

from torch import nn

from parser.config.reading import config_table
from parser.config.schema import Config
from parser.errors import InputError
from parser.io.files import StrPath
from parser.io.storage import Contents
from parser.models.base import Model, Prediction, Search
from parser.models.configs import make_config
from parser.models.members import describe_member, rebuild_member
from parser.models.registry import register_model
from parser.models.supervised.crf.decoding import can_pool, pooled_search
from parser.models.supervised.crf.model import CrfModel
from parser.text.spelling import AS_PRINTED
from parser.trees.constraints import PartialTree
from parser.trees.flat import Flat
from parser.trees.heads import HeadRules
from parser.trees.span_probabilities import SpanProbabilities, mean
from parser.trees.voting import vote

_KIND = "supervised-ensemble"
_AS_LETTERS = str.maketrans("0123456789", "abcdefghij")  # A saved file's name has no digits.


@register_model(_KIND)
class SupervisedEnsemble(Model):
    """It tokenises and is scored as its first member is, which also settles ties."""

    def __init__(self, voters: Sequence[Model], pools: bool, config: Config | None = None) -> None:
        super().__init__()
        first = voters[0]
        shared = {x: config_table(first.config)[x] for x in ("parse", "score", "text")}
        self.config = config or make_config({"model": _KIND, **shared}, "an ensemble")
        self.voters, self.members = list(voters), nn.ModuleList(voters)
        self._pool = [voter for voter in voters if pools and isinstance(voter, CrfModel)]
        if pools and not (len(self._pool) == len(voters) and can_pool(self._pool)):
            raise InputError(
                "only `crf` models with the same labels and tags can pool their probabilities; "
                "without --pool they vote"
            )
        offered = ["constraints", "span_probabilities", *([] if pools else ["function_tags"])]
        self._names = first._names
        self.can = frozenset(offered).intersection(*(voter.can for voter in voters))
        data: dict[str, Any] = {"voters": list(map(describe_member, voters)), "pools": pools}
        data["splits_hyphens"] = first.splits_hyphens
        if words := first.description.data.get(AS_PRINTED):
            data[AS_PRINTED] = words
        files = {
            _prefix(number) + name: content
            for number, voter in enumerate(voters)
            for name, content in voter.description.files.items()
        }
        self.description = Contents(data, files)

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        def member(number: int, saved: dict[str, Any]) -> Model:
            prefix, every = _prefix(number), description.files.items()
            files = {name.removeprefix(prefix): x for name, x in every if name.startswith(prefix)}
            precision = {"parse.precision": config.parse.precision}
            return rebuild_member(saved, files, precision if "encoder" in saved["config"] else {})

        voters = [member(*each) for each in enumerate(description.data["voters"])]
        return cls(voters, description.data["pools"], config)

    def speed_up(self) -> None:
        for voter in self.voters:
            voter.speed_up()
        self._batch_scale = min(voter._batch_scale for voter in self.voters)

    def size(self, words: Sequence[str]) -> int:
        return max(voter.size(words) for voter in self.voters)

    def peak_memory(self, count: int, size: int, search: Search) -> int:
        peaks = [voter.peak_memory(count, size, search) for voter in self.voters]
        return sum(peaks) if self._pool else max(peaks)

    def head_rules(self, path: StrPath | None = None) -> HeadRules:
        return self.voters[0].head_rules(path)

    def check(self, sentence: PartialTree, search: Search, place: str) -> None:
        super().check(sentence, search, place)
        for voter in self.voters:
            voter.check(sentence, search, place)

    def span_probabilities(self, sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
        by_voter = [voter.span_probabilities(sentences) for voter in self.voters]
        return list(map(mean, zip(*by_voter, strict=True)))

    def search(self, sentences: Sequence[PartialTree], search: Search) -> list[list[Prediction]]:
        if self._pool:
            return pooled_search(self._pool, sentences, search)
        plain = search._replace(probabilities=False)
        by_voter = [[best for (best,) in x.search(sentences, plain)] for x in self.voters]
        return [[self._vote(x, found)] for x, *found in zip(sentences, *by_voter, strict=True)]

    def _vote(self, sentence: PartialTree, found: Sequence[Prediction]) -> Prediction:
        """A bracket's confidence is its share of the votes. A model with no parse abstains."""
        trees = [Flat.of(each.tree) for each in found if not each.is_fallback]
        if not trees:
            return found[0]
        tree, shares = vote(trees, self._names.split(sentence)[0].required)
        judges = (x.agreement for x in self.voters if isinstance(x, CrfModel))
        if agreement := next(filter(None, judges), None):
            tree = tree._replace(tags=agreement.among_votes(tree, [x.tags for x in trees]))
        return Prediction(tree.tree(), shares)


def _prefix(number: int) -> str:
    return f"member_{str(number).translate(_AS_LETTERS)}_"
