"""Viterbi parsing beside NLTK, and what pruning costs and saves."""

import math
import time
from collections.abc import Mapping
from pathlib import Path

import nltk

from parser import Parser
from parser.config.reading import load_config
from parser.grammar import Grammar
from parser.grammar.treebank.markov import MarkovGrammar
from parser.metrics.scoring import score_trees
from parser.report.tables import markdown_table
from parser.trees import read_trees
from parser.trees.heads import HeadRules

# NLTK takes minutes for a sentence of ordinary length.
_SENTENCES, _SHORTEST, _LONGEST = 6, 10, 15


def viterbi(train: str, test: str) -> str:
    """Both parse gold tags with the rules of `pcfg`, since NLTK has nothing for unknown words."""
    rules = MarkovGrammar.estimate(
        list(read_trees(train)), load_config("pcfg").grammar, HeadRules.load()
    )
    grammar = Grammar(rules.fine.productions)
    peer = nltk.ViterbiParser(grammar.to_nltk(), max_time=None)
    sentences = [t.tags for t in read_trees(test) if _SHORTEST <= len(t.tags) <= _LONGEST][
        :_SENTENCES
    ]
    assert grammar.chart(sentences[0]).best  # Loads the kernels.
    started = time.perf_counter()
    ours = [grammar.chart(tags).best for tags in sentences]
    middle = time.perf_counter()
    theirs = [next(peer.parse(tags)) for tags in sentences]
    own, other = middle - started, time.perf_counter() - middle
    for parse, tree in zip(ours, theirs, strict=True):
        assert parse
        assert math.isclose(parse.log_probability, math.log(tree.prob()), rel_tol=1e-9)
    return (
        f"## Viterbi parsing\n\nWith the {len(grammar.productions):,} rules of `pcfg`, "
        "on one thread, "
        f"{len(sentences)} sentences of {_SHORTEST} to {_LONGEST} tags take `nltk.ViterbiParser`\n"
        f"{other:.1f} s and `Grammar` {1000 * own:.1f} ms, with the same probabilities: "
        f"{other / own:,.0f} times as fast."
    )


def pruning(runs: Path, dev: str, settings: Mapping[str, list[dict[str, float]]]) -> str:
    gold = list(read_trees(dev))
    rows = [["Preset", "Beam", "Margin", "Threshold", "Dev F1", "Sentences a second"]]
    for preset, own in settings.items():
        for setting in own:
            values = {"beam": 0.0, "margin": 0.0, "threshold": 0.0} | setting
            model = Parser.load(
                runs / preset, overrides={f"grammar.{k}": v for k, v in values.items()}
            )
            model.parse(gold[0].words)
            started = time.process_time()
            parses = list(model.parse_many(tree.words for tree in gold))
            rate, f1 = (
                len(gold) / (time.process_time() - started),
                score_trees(gold, parses).overall.f1,
            )
            rows.append(
                [
                    preset,
                    *(f"{v:g}" if v else "" for v in values.values()),
                    f"{f1:.1f}",
                    f"{rate:.0f}",
                ]
            )
    return markdown_table(rows)
