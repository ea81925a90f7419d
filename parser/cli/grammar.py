"""Parse with, sample from, convert, check or train a grammar file; or study an induced one."""

import argparse
import logging
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from parser.cli import induced
from parser.cli.formats import json_line
from parser.cli.grammar_parse import json_number, print_parses
from parser.cli.options import add_action, positive
from parser.cli.sentences import read_inputs
from parser.errors import InputError
from parser.io.files import STDIN, display_name, find_files, read_lines
from parser.io.limits import checked_words
from parser.trees.formats.treebank import read_entries

if TYPE_CHECKING:
    from parser.grammar import Grammar

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", required=True, parser_class=type(command))

    def add_grammar_action(
        function: Callable[[argparse.Namespace], int | None], file: str = ""
    ) -> Any:
        add = add_action(actions, function).add_argument
        add(
            "grammar",
            metavar="GRAMMAR",
            help="a file in NLTK's notation; for sample and score, or an induced model",
        )
        if file:
            add(
                "file",
                metavar="FILE",
                nargs="?",
                default=STDIN,
                help=f"{file} (default: standard input)",
            )
        add("--weights", action="store_true", help="the numbers need not sum to 1")
        add("--normalise", "--normalize", action="store_true", help="divide them by their sums")
        add("--json", action="store_true", help="print JSON Lines")
        return add

    add = add_grammar_action(_parse, "tokenised lines")
    add("--kbest", type=positive, metavar="K", help="the K best parses")
    add("--max-marginals", action="store_true", help="decode by posteriors, not by the best parse")
    add("--count", action="store_true", help="also give the number of parses")
    add("--derivation", action="store_true", help="also give the best parse's left-most derivation")
    add(
        "--posteriors",
        action="store_true",
        help="also give each span's inside, outside and posterior",
    )
    add(
        "--chart", nargs="?", const="inside", choices=("inside", "best"), help="also give the table"
    )

    add = add_grammar_action(_sample)
    add("--count", type=positive, default=10, metavar="N", help="default: 10")
    add("--seed", type=int, metavar="N", help="by default each run differs")

    add = add_grammar_action(_score, "tokenised lines")
    add("--trees", action="store_true", help="FILE has trees in the grammar's own shape")

    add_grammar_action(_cnf)(
        "--out", metavar="FILE", default=STDIN, help="default: standard output"
    )
    add_grammar_action(_check)

    add = add_grammar_action(_em, "tokenised lines, with any brackets as (? like this)")
    add("--iterations", type=positive, default=20, metavar="N", help="default: 20")
    add("--out", metavar="FILE", default=STDIN, help="default: standard output")

    induced.add_symbols_action(actions)


def run(options: argparse.Namespace) -> int | None:
    code: int | None = options.function(options)
    return code


def _is_model(options: argparse.Namespace) -> bool:
    return os.path.isdir(os.path.expanduser(options.grammar))


def _load(options: argparse.Namespace) -> "Grammar":
    from parser.grammar import Grammar  # numba is slow to load.

    if _is_model(options):
        raise InputError(
            f"{options.grammar}: is a folder; to parse with a model, use `spanwise parse --model`"
        )
    grammar = Grammar.load(options.grammar, weights=options.weights or options.normalise)
    return grammar.normalised() if options.normalise else grammar


def _parse(options: argparse.Namespace) -> None:
    """Print each tokenised line's best parse, in the grammar's own shape."""
    print_parses(_load(options), options)


def _sample(options: argparse.Namespace) -> None:
    """Print sentences drawn from the grammar; with --json, their trees too."""
    if _is_model(options):
        trees = induced.sample(options.grammar, options.count, options.seed)
    else:
        trees = _load(options).sample(options.count, seed=options.seed)
    for tree in trees:
        print(
            json_line({"words": tree.words, "tree": str(tree)})
            if options.json
            else " ".join(tree.words)
        )


def _score(options: argparse.Namespace) -> None:
    """Print the natural log of each tokenised line's probability, or of each tree's."""
    values: Iterator[float]
    if options.trees:
        grammar = _load(options)
        values = (
            grammar.log_probability(entry.tree) for entry in read_entries([options.file], raw=True)
        )
    elif _is_model(options):
        values = induced.score(options.grammar, _checked_lines(options.file))
    else:
        grammar = _load(options)
        values = (grammar.chart(words).log_total for words in _checked_lines(options.file))
    for value in values:
        print(json_line({"log_total": json_number(value)}) if options.json else f"{value:.4f}")


def _checked_lines(path: str) -> Iterator[list[str]]:
    for given in read_inputs(path, "tokens"):
        if given.problem:
            raise InputError(given.problem)
        yield checked_words(given.sentence.words, given.place)


def _cnf(options: argparse.Namespace) -> None:
    """Print the grammar in Chomsky normal form. Each sentence keeps its probability."""
    _write(_load(options).to_cnf(), options, {})


def _write(grammar: "Grammar", options: argparse.Namespace, figures: dict[str, object]) -> None:
    if options.json:
        print(json_line(figures | {"grammar": str(grammar)}))
    if options.out != STDIN or not options.json:
        grammar.save(options.out)


def _check(options: argparse.Namespace) -> int:
    """Look for wrong sums, useless symbols and lost mass. The exit code is 1 if there are any."""
    from parser.grammar.checking import check, describe_findings
    from parser.grammar.notation import read_grammar

    # Read without the test of its sums, so that every finding is reported.
    grammar = (
        _load(options)
        if options.weights or options.normalise
        else read_grammar(read_lines(options.grammar), options.grammar)
    )
    findings = check(grammar.productions, grammar.start, grammar.kind)
    record = findings._asdict() | {"mass": json_number(findings.mass), "ok": findings.ok}
    print(json_line(record) if options.json else describe_findings(findings))
    return int(not findings.ok)


def _em(options: argparse.Namespace) -> None:
    """Fit the probabilities to text by inside-outside EM, and print the new grammar."""
    from parser.grammar.cfg import read_em_line, run_em

    lines = (
        (f"{display_name(file)}, line {number}", line)
        for file in find_files(options.file)
        for number, line in enumerate(read_lines(file), 1)
    )
    text = {place: read_em_line(line, place) for place, line in lines}
    if not text:
        raise InputError(f"{display_name(options.file)}: holds no sentence")
    logs: list[float] = []
    for step in run_em(_load(options), text, options.iterations):
        logger.info("iteration %3d  log-likelihood %.6f", len(logs), step[1])
        logs.append(step[1])
    _write(step[0], options, {"log_likelihoods": logs})
