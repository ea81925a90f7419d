"""The output of `spanwise grammar parse`."""

import argparse
import logging
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from parser.cli.formats import json_line
from parser.cli.sentences import read_inputs
from parser.errors import InputError

if TYPE_CHECKING:
    from parser.grammar import Chart, Grammar

logger = logging.getLogger(__name__)


def json_number(value: float | None) -> float | str | None:
    """JSON has no infinities. No probability at all is null."""
    return "infinite" if value == math.inf else None if value == -math.inf else value


def print_parses(grammar: "Grammar", options: argparse.Namespace) -> None:
    problems = 0
    for given in read_inputs(options.file, "tokens"):
        record: dict[str, Any] = {
            "words": given.sentence.words,
            "tree": None,
            "log_best": None,
            "log_total": None,
        }
        try:
            if given.problem:
                raise InputError(given.problem.removeprefix(f"{given.place}: "))
            record |= _analyse(grammar, grammar.chart(given.sentence.words), options)
        except InputError as error:
            logger.warning("%s: %s", given.place, error)
            record, problems = record | {"status": "error", "error": str(error)}, problems + 1
        print(
            json_line(record) if options.json else "\n".join(_describe(record, options)), flush=True
        )
    if problems:
        raise InputError(f"bad inputs, each named above: {problems:,}. Every input has its output")


def _analyse(grammar: "Grammar", chart: "Chart", options: argparse.Namespace) -> dict[str, Any]:
    from parser.grammar.notation import spell_rule

    record: dict[str, Any] = {"status": "no_parse"}
    if chart.unknown_words:
        record = {"status": "unknown_words", "unknown_words": chart.unknown_words}
    if parses := chart.kbest(options.kbest or 1):
        tree = chart.max_marginal_tree() if options.max_marginals else parses[0].tree
        record = {"status": "parsed", "tree": str(tree), "log_best": parses[0].log_probability}
        record["log_total"] = json_number(chart.log_total)
        if options.derivation:
            record["derivation"] = list(map(spell_rule, grammar.derivation(parses[0].tree)))
    if options.kbest:
        record["kbest"] = [{"tree": str(tree), "log_probability": log} for tree, log in parses]
    if options.count or grammar.kind == "unweighted":
        record["parses"] = json_number(chart.count)
    if options.posteriors:
        record["spans"] = [
            span._asdict()
            | {
                "log_inside": chart.log_inside(*span),
                "log_outside": chart.log_outside(*span),
                "posterior": value,
            }
            for span, value in chart.posteriors.items()
        ]
    return record | ({"chart": chart.table(options.chart == "best")} if options.chart else {})


def _describe(record: dict[str, Any], options: argparse.Namespace) -> Iterator[str]:
    from parser.grammar.cky.chart import format_log

    if record["status"] == "parsed" and options.kbest:
        yield from (f"{x['tree']}\t{format_log(x['log_probability'])}" for x in record["kbest"])
    elif record["status"] == "unknown_words":
        yield f"# unknown words: {' '.join(record['unknown_words'])}"
    else:
        yield record["tree"] or f"# {record.get('error', 'no parse')}"
    if options.count and "parses" in record:
        yield f"# parses: {record['parses']}"
    yield from (f"# {rule}" for rule in record.get("derivation", ()))
    for span in record.get("spans", ()):
        inside, outside = format_log(span["log_inside"]), format_log(span["log_outside"])
        name = f"{span['label']} {span['start']}-{span['end']}"
        yield f"# {name}: inside {inside}, outside {outside}, posterior {span['posterior']:.4g}"
    yield from record.get("chart", "").splitlines()
    if options.kbest or options.derivation or options.posteriors or options.chart:
        yield ""
