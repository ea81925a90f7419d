"""Score two files exactly as EVALB does."""

import argparse
from dataclasses import replace
from typing import Any

from parser.cli.options import add_encoding_option
from parser.metrics.params import STANDARD, Params, read_params


class _InOrder(argparse.Action):
    """EVALB applies its options from left to right, so a later one overrides an earlier one."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        value = values if self.const is None else self.const
        namespace.steps = [*namespace.steps, (self.dest, value)]


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.set_defaults(steps=[])
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees, one per line")
    add("test", metavar="TEST", help="predicted trees, one per line")
    names = ", ".join(STANDARD)
    add("-p", dest="file", action=_InOrder, metavar="NAME", help=f"{names}, or a parameter file")
    add("-c", dest="cutoff", action=_InOrder, type=int, metavar="N", help="cut-off length (40)")
    add("-e", dest="max_errors", action=_InOrder, type=int, metavar="N", help="errors allowed (10)")
    add("-d", "-D", dest="debug", action=_InOrder, nargs=0, const=1, help="list every bracket")
    add_encoding_option(command)


def run(options: argparse.Namespace) -> int:
    from parser.evaluation.evalb import evalb

    params = Params()
    for name, value in options.steps:
        if name == "file":
            params = read_params(value, params, strict=bool(options.encoding))
        else:
            params = replace(params, **{name: value})
    return evalb(options.gold, options.test, params=params, encoding=options.encoding)
