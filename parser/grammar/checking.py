"""Finding what is amiss in a grammar."""

from collections.abc import Sequence
from typing import NamedTuple

from parser.grammar.masses import masses
from parser.grammar.productions import (
    Kind,
    Production,
    finishing,
    nonterminals,
    productive,
    reachable,
    sums,
)

TOLERANCE = 1e-6


class Findings(NamedTuple):
    """`mass` is the total weight of all finite trees. A PCFG is tight if that is 1."""

    wrong_sums: dict[str, float]
    undefined: list[str]  # Used, but with no rule.
    unproductive: list[str]  # With rules, but no finite tree.
    unreachable: list[str]  # With finite trees, but in no parse.
    mass: float | None
    tight: bool | None

    @property
    def ok(self) -> bool:
        return not any(self[:4]) and self.tight is not False


def wrong_sums(productions: Sequence[Production], tolerance: float) -> dict[str, float]:
    totals = sums(productions).items()
    return {parent: round(total, 12) for parent, total in totals if abs(total - 1) > tolerance}


def check(productions: Sequence[Production], start: str, kind: Kind) -> Findings:
    defined, alive = sums(productions), productive(productions)
    used = dict.fromkeys([start, *(child for rule in productions for child in nonterminals(rule))])
    reached = reachable(finishing(productions), start)
    mass = None if kind == "unweighted" else masses(productions).get(start, 0.0)
    is_pcfg = kind == "probabilistic"
    return Findings(
        wrong_sums(productions, TOLERANCE) if is_pcfg else {},
        [symbol for symbol in used if symbol not in defined],
        [symbol for symbol in defined if symbol not in alive],
        [symbol for symbol in defined if symbol in alive and symbol not in reached],
        mass,
        abs(mass - 1) <= TOLERANCE if is_pcfg and mass is not None else None,
    )


def describe_findings(findings: Findings) -> str:
    lines = [
        f"The rules of {name} sum to {total:g}, not 1."
        for name, total in findings.wrong_sums.items()
    ]
    for title, symbols in (
        ("Used, but with no rule", findings.undefined),
        ("With no finite tree", findings.unproductive),
        ("In no parse", findings.unreachable),
    ):
        lines += [f"{title}: {' '.join(symbols)}"] if symbols else []
    if findings.tight is False and not findings.wrong_sums:
        lines.append(
            f"The grammar is not tight: finite trees hold {findings.mass:.6g} of the mass."
        )
    elif findings.tight:
        lines.append("The grammar is tight.")
    elif findings.mass is not None:
        lines.append(f"The finite trees have a total weight of {findings.mass:.6g}.")
    return "\n".join([*lines, "Nothing is amiss."] if findings.ok else lines)
