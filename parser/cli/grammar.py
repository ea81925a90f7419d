"""Parse with, score with, sample from, convert, check or train a grammar; or study its symbols."""

import argparse
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parser.cli.grammar_parse import print_parses
from parser.cli.options import (
    add_action,
    add_encoding_option,
    add_out_file_options,
    add_overwrite_option,
    add_reading_options,
    positive,
    reading,
)
from parser.errors import InputError
from parser.inference.inputs import Input, Tokenizer
from parser.inference.outputs import json_line
from parser.inference.readers import READERS, Corpus
from parser.io.files import STDIN
from parser.io.limits import checked_words
from parser.io.writing import check_output
from parser.trees.formats.treebank import read_entries

if TYPE_CHECKING:  # torch and numba are slow to load.
    from parser.api import Parser
    from parser.grammar import Grammar

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", required=True, parser_class=type(command))

    def add_grammar_action(
        function: Callable[[argparse.Namespace], int | None], file: str = "", models: str = ""
    ) -> Callable[..., object]:
        action = add_action(actions, function)
        add = action.add_argument
        add("grammar", metavar="GRAMMAR", help=f"a file in NLTK's notation{models}")
        if file:
            text = f"{file} (default: standard input)"
            add("file", metavar="FILE", nargs="?", default=STDIN, help=text)
        if function in (_parse, _score):
            text = "what FILE holds, as for `spanwise parse` (default: a sentence on each line)"
            add("--input", choices=list(READERS), help=text)
        if function in (_cnf, _em):
            add_out_file_options(action)
        add("--weights", action="store_true", help="the numbers need not sum to 1")
        add("--normalise", "--normalize", action="store_true", help="divide them by their sums")
        add("--json", action="store_true", help="print JSON Lines")
        add_encoding_option(action)
        return add

    add = add_grammar_action(_parse, "tokenised lines")
    add("--kbest", type=positive, metavar="K", help="the K best parses")
    add("--max-marginals", action="store_true", help="decode by posteriors, not by the best parse")
    for flag, text in {
        "--count": "the number of parses",
        "--derivation": "the best parse's left-most derivation",
        "--posteriors": "each span's inside, outside and posterior",
        "--prefix": "the probability that a sentence begins with the words up to each one",
    }.items():
        add(flag, action="store_true", help=f"also give {text}")
    add(
        "--chart", nargs="?", const="inside", choices=("inside", "best"), help="also give the table"
    )

    add = add_grammar_action(_sample, models=", or an induced grammar's folder")
    add("--count", type=positive, default=10, metavar="N", help="default: 10")
    add("--seed", type=int, metavar="N", help="by default each run differs")

    models = ", or the folder of an induced grammar or a treebank PCFG"
    add = add_grammar_action(_score, "lines, which a model tokenises", models)
    add("--trees", action="store_true", help="FILE has trees in the grammar's own shape")
    add("--per-word", action="store_true", help="print each word's surprisal, as CSV")
    add("--perplexity", action="store_true", help="print the perplexity of all the lines")

    add_grammar_action(_cnf)
    add_grammar_action(_check)

    add = add_grammar_action(_em, "tokenised lines, with any brackets as (? like this)")
    add("--iterations", type=positive, default=20, metavar="N", help="default: 20")

    add = (action := add_action(actions, _symbols)).add_argument
    add("grammar", metavar="GRAMMAR", help="the model folder of an induced grammar")
    add("paths", metavar="PATH", nargs="*", help="text or trees to take phrases from")
    add("--top", type=positive, default=5, metavar="N", help="examples per symbol (default: 5)")
    add("--heatmap", type=Path, metavar="FILE", help="plot symbols against PATH's gold labels")
    add("--json", action="store_true", help="print JSON Lines")
    add_overwrite_option(action)
    add_reading_options(action)


def run(options: argparse.Namespace) -> int | None:
    if options.grammar == STDIN == getattr(options, "file", None):
        raise InputError("the grammar and the sentences cannot both come from standard input")
    for flag, reason in _idle_flags(options):
        if getattr(options, flag, None):
            raise InputError(f"--{flag.replace('_', '-')} has no effect {reason}")
    code: int | None = options.function(options)
    return code


def _idle_flags(options: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """The flags that would do nothing beside the others, each with the reason."""
    given = vars(options).get
    if _is_model(options) and options.action in ("sample", "score"):
        for_files = "weights", "normalise", "trees" if options.action == "score" else "encoding"
        yield from ((flag, "on a model folder; it is for a grammar file") for flag in for_files)
    if given("normalise"):
        yield "weights", "with --normalise"
    if given("trees"):
        yield from ((flag, "with --trees") for flag in ("input", "per_word", "perplexity"))
    if given("perplexity"):
        yield "per_word", "with --perplexity"
    if given("kbest") and not options.json:
        yield "max_marginals", "with --kbest, unless --json prints both"


def _is_model(options: argparse.Namespace) -> bool:
    return os.path.isdir(os.path.expanduser(options.grammar))


def _model(options: argparse.Namespace) -> "Parser":
    from parser.api import Parser

    return Parser.load(options.grammar, device="cpu")


def _grammar(options: argparse.Namespace) -> "Grammar":
    from parser.grammar import Grammar

    if _is_model(options):
        raise InputError(
            f"{options.grammar}: is a folder; to parse with a model, use `spanwise parse --model`"
        )
    weights = options.weights or options.normalise
    grammar = Grammar.load(options.grammar, weights=weights, encoding=options.encoding)
    return grammar.normalised() if options.normalise else grammar


def _inputs(options: argparse.Namespace, model: "Parser | None" = None) -> Iterator[Input]:
    """A line is read as the library reads a string: a grammar splits it, a model tokenises it."""
    plain = "lines" if model else "tokens"
    tokenizer = Tokenizer.of(model._source(), offsets=False) if model else Tokenizer(offsets=False)
    corpus = Corpus([options.file], options.input, options.encoding, plain=plain)
    return corpus.read(tokenizer)


def _words(given: Input) -> list[str]:
    if given.problem:
        raise InputError(given.problem)
    return checked_words(given.sentence.words, given.place)


def _parse(options: argparse.Namespace) -> None:
    """Print each tokenised line's best parse, in the grammar's own shape."""
    print_parses(_grammar(options), _inputs(options), options)


def _sample(options: argparse.Namespace) -> None:
    """Print sentences drawn from the grammar; with --json, their trees too."""
    source = _model(options) if _is_model(options) else _grammar(options)
    for tree in source.random_trees(options.count, seed=options.seed):
        record = {"words": tree.words, "tree": str(tree)}
        print(json_line(record) if options.json else " ".join(tree.words))


def _score(options: argparse.Namespace) -> None:
    """Print the natural log of each line's probability, or each word's surprisal."""
    from parser.grammar import surprisal_table
    from parser.grammar.surprisal import json_number

    values: Iterator[float] = iter(())
    if options.trees:
        entries = read_entries([options.file], raw=True, encoding=options.encoding)
        values = map(_grammar(options).log_probability, (entry.tree for entry in entries))
    else:
        model = _model(options) if _is_model(options) else None
        scorer, inputs = model or _grammar(options), _inputs(options, model)
        sentences: Iterator[Any] = inputs if model else map(_words, inputs)
        if options.perplexity:
            figures = scorer.perplexity(sentences)._asdict()
            record = {name: json_number(value) for name, value in figures.items()}
            print(json_line(record) if options.json else _PERPLEXITY.format(**figures))
        elif options.per_word and options.json:
            for number, rows in enumerate(scorer.surprisals(sentences), 1):
                for position, row in enumerate(rows, 1):
                    print(json_line({"sentence": number, "position": position} | row.to_dict()))
        elif options.per_word:
            for line in surprisal_table(scorer.surprisals(sentences)):
                print(line)
        else:
            values = scorer.log_probabilities(sentences)
    for value in values:
        print(json_line({"log_total": json_number(value)}) if options.json else f"{value:.4f}")


_PERPLEXITY = """Perplexity {perplexity:.2f} (sentences: {sentences:,}; words: {words:,}).
Sentences left out, with probability zero: {left_out:,}."""


def _cnf(options: argparse.Namespace) -> None:
    """Print the grammar in Chomsky normal form. Each sentence keeps its probability."""
    check_output(options.out, overwrite=options.overwrite, inputs=[options.grammar])
    _write(_grammar(options).to_cnf(), options, {})


def _em(options: argparse.Namespace) -> None:
    """Fit the probabilities to text by inside-outside EM, and print the new grammar."""
    check_output(options.out, overwrite=options.overwrite, inputs=[options.grammar, options.file])
    logs: list[float] = []
    for step in _grammar(options).em(options.file, options.iterations, encoding=options.encoding):
        logger.info("iteration %3d  log-likelihood %.6f", len(logs), step[1])
        logs.append(step[1])
    _write(step[0], options, {"log_likelihoods": logs})


def _write(grammar: "Grammar", options: argparse.Namespace, figures: dict[str, object]) -> None:
    if options.json:
        print(json_line(figures | {"grammar": str(grammar)}))
    if options.out != STDIN or not options.json:
        grammar.save(options.out, overwrite=options.overwrite)


def _check(options: argparse.Namespace) -> int:
    """Look for wrong sums, useless symbols and lost mass. The exit code is 1 if there are any."""
    from parser.grammar import Grammar
    from parser.grammar.surprisal import json_number

    if options.weights or options.normalise:
        findings = _grammar(options).check()
    else:
        findings = Grammar.check_file(options.grammar, encoding=options.encoding)
    record = findings._asdict() | {"mass": json_number(findings.mass), "ok": findings.ok}
    print(json_line(record) if options.json else findings.describe())
    return int(not findings.ok)


def _symbols(options: argparse.Namespace) -> None:
    """List each symbol's likeliest words, or its likeliest rules and phrases."""
    report = _model(options).symbols(
        *options.paths,
        top=options.top,
        heatmap=options.heatmap,
        overwrite=options.overwrite,
        **reading(options),
    )
    print("\n".join(map(json_line, report.symbols)) if options.json else report.describe())
