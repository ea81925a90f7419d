"""What `spanwise grammar` does with the model folder of an induced grammar."""

import argparse
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parser.cli.options import add_action, positive
from parser.cli.splits import read_text
from parser.errors import InputError
from parser.io.limits import MAX_WORDS
from parser.report.plots import check_can_plot, plot_label_map
from parser.trees import Tree

if TYPE_CHECKING:
    from parser.models.induced.pcfg import Pcfg


def add_symbols_action(actions: Any) -> None:
    add = add_action(actions, _symbols).add_argument
    add("grammar", metavar="GRAMMAR", help="the model folder of an induced grammar")
    add("paths", metavar="PATH", nargs="*", help="text or trees to take phrases from")
    add("--top", type=positive, default=5, metavar="N", help="examples a symbol (default: 5)")
    add("--heatmap", type=Path, metavar="FILE", help="plot symbols against PATH's gold labels")
    add("--json", action="store_true", help="print JSON Lines")


def _open(name: str) -> "Pcfg":
    from parser.models.folder import open_model
    from parser.models.induced.pcfg import as_grammar

    return as_grammar(open_model(name), name)


def sample(name: str, count: int, seed: int | None) -> list[Tree]:
    from parser.models.induced.generation import sample_trees

    return list(sample_trees(_open(name), count, seed))


def score(name: str, sentences: Iterable[list[str]]) -> Iterator[float]:
    from parser.inference.unsupervised import log_probabilities

    return log_probabilities(_open(name), sentences)


def _symbols(options: argparse.Namespace) -> None:
    """List each symbol's likeliest words, or its likeliest rules and phrases."""
    text = read_text("text", options.paths) if options.paths else []
    text = [sentence for sentence in text if 0 < len(sentence.words) <= MAX_WORDS]
    gold = [sentence for sentence in text if sentence.tree]
    if options.heatmap:
        check_can_plot(options.heatmap)
        if not gold:
            raise InputError("--heatmap needs a PATH with gold trees")
    from parser.inference import symbols

    model = _open(options.grammar)
    symbols.warn_of_collapse(model)
    if options.heatmap:
        plot_label_map(symbols.count_against_gold(model, gold), options.heatmap)
    if not options.json:
        for kind, (effective, total) in symbols.distinct_symbols(model).items():
            print(f"In effect, {effective:.1f} of the {total} {kind} are in use and distinct.")
    for row in symbols.describe_symbols(model, text, options.top):
        print(json.dumps(row, ensure_ascii=False) if options.json else _describe(row))


def _describe(row: Mapping[str, Any]) -> str:
    lines = [f"\n{row['symbol']}: {row['uses']:.2f} uses a sentence"]
    for kind, shares in islice(row.items(), 2, None):
        if shares:
            examples = (f"{example} ({share:.1%})" for example, share in shares.items())
            lines.append(f"  {kind:8}" + " | ".join(examples))
    return "\n".join(lines)
