"""Sample from a grammar, score sentences with it, and see what its symbols stand for."""

import argparse
import json
import math
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parser.cli.options import add_action, positive
from parser.cli.sentences import read_sentences
from parser.cli.splits import read_text
from parser.errors import InputError
from parser.files import STDIN
from parser.report.plots import check_can_plot, plot_label_map
from parser.settings import MAX_WORDS

if TYPE_CHECKING:
    from parser.models.pcfg import Pcfg


def add_arguments(command: argparse.ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", required=True)

    def add_grammar_action(function: Callable[[argparse.Namespace], None]) -> Any:
        add = add_action(actions, function).add_argument
        add("grammar", metavar="GRAMMAR", help="the model folder of an induced grammar")
        add("--json", action="store_true", help="print JSON Lines")
        return add

    add = add_grammar_action(_sample)
    add("--count", type=positive, default=10, metavar="N", help="default: 10")
    add("--seed", type=int, metavar="N", help="by default each run differs")

    add = add_grammar_action(_score)
    add("file", metavar="FILE", nargs="?", default=STDIN, help="default: standard input")

    add = add_grammar_action(_symbols)
    add("paths", metavar="PATH", nargs="*", help="text or trees to take phrases from")
    add("--top", type=positive, default=5, metavar="N", help="examples a symbol (default: 5)")
    add("--heatmap", type=Path, metavar="FILE", help="plot symbols against PATH's gold labels")


def run(options: argparse.Namespace) -> None:
    options.function(options)


def _open(name: str) -> "Pcfg":
    from parser.models.folder import open_model
    from parser.models.pcfg import as_grammar

    return as_grammar(open_model(name), name)


def _sample(options: argparse.Namespace) -> None:
    """Print sentences drawn from the grammar; with --json, their trees too."""
    from parser.models.sampling import sample_trees

    for tree in sample_trees(_open(options.grammar), options.count, options.seed):
        record = {"words": tree.words, "tree": str(tree)}
        print(json.dumps(record, ensure_ascii=False) if options.json else " ".join(tree.words))


def _score(options: argparse.Namespace) -> None:
    """Print the natural log of each tokenised line's probability."""
    sentences = read_sentences(options.file, "tokens")
    from parser.models.inference import checked_words
    from parser.models.protocol import log_probabilities

    token_lists = (checked_words(sentence.words, place) for place, sentence in sentences)
    for value in log_probabilities(_open(options.grammar), token_lists):
        record = {"log_total": value if math.isfinite(value) else None}
        print(json.dumps(record) if options.json else f"{value:.4f}")


def _symbols(options: argparse.Namespace) -> None:
    """List each symbol's likeliest words, or its likeliest rules and phrases."""
    text = read_text("text", options.paths) if options.paths else []
    text = [sentence for sentence in text if 0 < len(sentence.words) <= MAX_WORDS]
    gold = [sentence for sentence in text if sentence.tree]
    if options.heatmap:
        check_can_plot(options.heatmap)
        if not gold:
            raise InputError("--heatmap needs a PATH with gold trees")
    from parser.models import symbols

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
