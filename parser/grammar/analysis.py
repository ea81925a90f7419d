"""One sentence's chart as a record that JSON can hold."""

from collections.abc import Callable
from typing import Any

from parser.grammar.chart import Chart
from parser.grammar.notation import spell_rule
from parser.grammar.productions import Production
from parser.grammar.surprisal import json_number
from parser.trees.tree import Tree


def analyse(
    chart: Chart,
    rules_of: Callable[[Tree], list[Production]],
    kbest: int | None,
    max_marginals: bool,
    count: bool,
    derivation: bool,
    posteriors: bool,
    prefix: bool,
    table: str | None,
) -> dict[str, Any]:
    """See `Grammar.analyse`."""
    record: dict[str, Any] = {"words": chart.words} | dict.fromkeys(
        ["tree", "log_best", "log_total"]
    )
    if parses := chart.kbest(1 if kbest is None else kbest):
        tree = chart.max_marginal_tree() if max_marginals else parses[0].tree
        record |= {"status": "parsed", "tree": str(tree), "log_best": parses[0].log_probability}
        record["log_total"] = json_number(chart.log_total)
        if derivation:
            record["derivation"] = list(map(spell_rule, rules_of(parses[0].tree)))
    elif chart.unknown_words:
        record |= {"status": "unknown_words", "unknown_words": chart.unknown_words}
    else:
        record["status"] = "no_parse"
    if not parses:
        record["cause"] = chart.why_no_parse()
    if kbest:
        record["kbest"] = [{"tree": str(tree), "log_probability": log} for tree, log in parses]
    if count:
        record["parses"] = json_number(chart.count)
    if prefix:
        record["log_prefix"] = list(map(json_number, chart.log_prefix))
    if posteriors:
        record["spans"] = [
            span._asdict()
            | {
                "log_inside": chart.log_inside(*span),
                "log_outside": chart.log_outside(*span),
                "posterior": value,
            }
            for span, value in chart.posteriors.items()
        ]
    return record | ({"chart": chart.table(table == "best")} if table else {})
