"""What the symbols of an induced grammar have come to stand for."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, Unpack

import torch
from torch import Tensor

from parser.datasets.corpus import Sentence
from parser.datasets.splits import read_text
from parser.errors import InputError
from parser.inference.batches import in_batches
from parser.io.files import StrPath
from parser.io.limits import MAX_WORDS
from parser.metrics.unsupervised import inner_spans
from parser.models.induced.generation import sample_trees
from parser.models.induced.pcfg import Pcfg, Tables
from parser.trees.flat import Flat
from parser.trees.formats.treebank import Reading

logger = logging.getLogger(__name__)

NO_PHRASE = "(none)"
# Two symbols count as one if the Bhattacharyya coefficient of their expansions is above this.
_ALIKE = 0.95
# A grammar has collapsed if it has no more distinct symbols than this, of four times as many.
_FEW = 5
_SAMPLES = 1000
MAX_EXAMPLES = 1000


class SymbolReport(NamedTuple):
    """What `Parser.symbols` found.

    Attributes:
        distinct: For nonterminals and for preterminals, how many are in effective use and how
            many there are.
        symbols: A record for each symbol: its name, its `uses` per sentence, and the shares of its
            likeliest `words`, or `rules` and `phrases`.
        against_gold: For a heat map, how often each symbol stands where each gold label does.
    """

    distinct: dict[str, tuple[float, int]]
    symbols: list[dict[str, Any]]
    against_gold: dict[str, Counter[tuple[str, str]]]

    def describe(self) -> str:
        """The report in words, as `spanwise grammar symbols` prints it."""
        lines = [
            f"In effect, {effective:.1f} of the {total} {kind} are in use and distinct."
            for kind, (effective, total) in self.distinct.items()
        ]
        for row in self.symbols:
            lines.append(f"\n{row['symbol']}: {row['uses']:.2f} uses per sentence")
            for kind, shares in islice(row.items(), 2, None):
                examples = [f"{example} ({share:.1%})" for example, share in shares.items()]
                lines += [f"  {kind:8}" + " | ".join(examples)] if examples else []
        return "\n".join(lines)


def symbol_report(
    model: Pcfg, paths: Sequence[StrPath], top: int, with_gold: bool, **reading: Unpack[Reading]
) -> SymbolReport:
    """See `Parser.symbols`."""
    if not 1 <= top <= MAX_EXAMPLES:
        raise InputError(f"the number of examples must be from 1 to {MAX_EXAMPLES:,}, not {top:,}")
    text = [x.keeping(model.keep) for x in read_text("text", paths, **reading)] if paths else []
    text = [sentence for sentence in text if 0 < len(sentence.words) <= MAX_WORDS]
    gold = [sentence for sentence in text if sentence.tree]
    if with_gold and not gold:
        raise InputError("--heatmap needs a PATH with gold trees")
    warn_of_collapse(model)
    against_gold = count_against_gold(model, gold) if with_gold else {}
    return SymbolReport(distinct_symbols(model), describe_symbols(model, text, top), against_gold)


def distinct_symbols(model: Pcfg) -> dict[str, tuple[float, int]]:
    """For nonterminals and preterminals: how many are in effective use, and how many there are.

    The first is the exponential of the entropy of their usage, once like symbols are merged.
    """
    tables = model.tables()
    usage = model.usage.cpu().split([model.nonterminals, len(tables.words)])
    kinds = {"nonterminals": tables.children, "preterminals": (tables.words,)}
    return {
        kind: (_effective_count(counts, expansions), len(counts))
        for (kind, expansions), counts in zip(kinds.items(), usage, strict=True)
    }


def _effective_count(usage: Tensor, expansions: Sequence[Tensor]) -> float:
    overlap = torch.stack([table.sqrt() @ table.sqrt().T for table in expansions]).prod(0)
    leaders = torch.where(overlap > _ALIKE, usage + 1, 0.0).argmax(1)
    shares = torch.zeros_like(usage).index_add(0, leaders, usage / usage.sum())
    return float(torch.special.entr(shares).sum().exp())


def warn_of_collapse(model: Pcfg) -> None:
    for kind, (effective, total) in distinct_symbols(model).items():
        # A formal language may well need no more.
        if effective <= min(_FEW, total / 4) and not model.formal_symbols:
            logger.warning(
                "Warning: the symbols have collapsed. In effect, %.1f of the %d %s are in use and "
                "distinct. Try more text, another seed or a lower train.lr.",
                effective,
                total,
                kind,
            )


def describe_symbols(model: Pcfg, text: Sequence[Sentence], top: int) -> list[dict[str, Any]]:
    """Each symbol's uses per sentence, and its likeliest words, or rules and phrases.

    Phrases are counted in the parses of `text`, or without one in the grammar's own samples.
    """
    tables, phrases = model.tables(), _count_phrases(model, text)
    rows: list[dict[str, Any]] = []
    for symbol, (name, uses) in enumerate(zip(model.names, model.usage.tolist(), strict=True)):
        row: dict[str, Any] = {"symbol": name, "uses": uses}
        if symbol < model.nonterminals:
            row["rules"] = _likeliest_rules(model, tables, symbol, top)
            counts = phrases[name]
            shown = sorted(counts, key=lambda phrase: (-counts[phrase], len(phrase)))[:top]
            row["phrases"] = {phrase: counts[phrase] / counts.total() for phrase in shown}
        else:
            words = _top(tables.words[symbol - model.nonterminals], top)
            row["words"] = {model.lexicon.entries[word]: share for word, share in words}
        rows.append(row)
    return sorted(rows, key=lambda row: ("words" in row, -row["uses"]))


def _top(probabilities: Tensor, count: int) -> list[tuple[int, float]]:
    shares, indices = probabilities.topk(min(count, len(probabilities)))
    return list(zip(indices.tolist(), shares.tolist(), strict=True))


def _likeliest_rules(model: Pcfg, tables: Tables, symbol: int, top: int) -> dict[str, float]:
    names = model.names
    best = [_top(table[symbol], top) for table in tables.children]
    if len(best) == 1:
        rules = [(divmod(pair, len(names)), share) for pair, share in best[0]]
    else:
        # The pair of the i-th left and the j-th right child has i * j pairs at least as likely.
        rules = [
            ((left, right), p * q)
            for rank, (left, p) in enumerate(best[0], 1)
            for right, q in best[1][: top // rank]
        ]
    rules.sort(key=lambda rule: -rule[1])
    return {f"{names[left]} {names[right]}": share for (left, right), share in rules[:top]}


def _count_phrases(model: Pcfg, text: Sequence[Sentence]) -> defaultdict[str, Counter[str]]:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    sentences = [sentence.words for sentence in text]
    for words, analysis in zip(sentences, in_batches(model, model.analyse, sentences), strict=True):
        for (start, end), phrase in analysis.phrases.items():
            counts[phrase.label][" ".join(map(model.keep.form, words[start:end]))] += 1
    for tree in islice(sample_trees(model, seed=0), 0 if text else _SAMPLES):
        words = tree.words
        for label, start, end in tree.spans():
            counts[label][" ".join(words[start:end])] += 1
    return counts


def count_against_gold(
    model: Pcfg, gold: Sequence[Sentence]
) -> dict[str, Counter[tuple[str, str]]]:
    """How often each induced symbol stands where each gold label does, for phrases and for tags."""
    phrases: Counter[tuple[str, str]] = Counter()
    tags: Counter[tuple[str, str]] = Counter()
    analyses = in_batches(model, model.analyse, [sentence.words for sentence in gold])
    for (words, tree, *_), analysis in zip(gold, analyses, strict=True):
        assert tree is not None
        kept, gold_tags = model.keep.by_tags(tree), tree.tags
        tags.update(zip(analysis.tags, (gold_tags[position] for position in kept), strict=True))
        labels = {
            (start, end): label for label, start, end in sorted(inner_spans(Flat.of(tree), kept))
        }
        phrases.update(
            (phrase.label, labels.get(span, NO_PHRASE))
            for span, phrase in analysis.phrases.items()
            if span != (0, len(words))
        )
    return {"Nonterminals": phrases, "Preterminals": tags}
