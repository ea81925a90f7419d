"""Score two files exactly as EVALB does."""

import argparse
import sys
from dataclasses import replace
from typing import Any

from parser.errors import InputError
from parser.io.files import STDIN, read_lines
from parser.metrics.evalb import run_evalb
from parser.metrics.params import Params, read_params


class _InOrder(argparse.Action):
    """EVALB applies its options from left to right, so a later one overrides an earlier one."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        value = values if self.const is None else self.const
        namespace.steps = [*namespace.steps, (self.dest, value)]


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.set_defaults(steps=[])
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees, one a line")
    add("test", metavar="TEST", help="predicted trees, one a line")
    add("-p", dest="file", action=_InOrder, metavar="FILE.prm", help="a parameter file")
    add("-c", dest="cutoff", action=_InOrder, type=int, metavar="N", help="cut-off length (40)")
    add("-e", dest="max_errors", action=_InOrder, type=int, metavar="N", help="errors allowed (10)")
    add("-d", "-D", dest="debug", action=_InOrder, nargs=0, const=1, help="list every bracket")


def run(options: argparse.Namespace) -> int:
    if options.gold == options.test == STDIN:
        raise InputError("only one of GOLD and TEST can be standard input")
    params = Params()
    for name, value in options.steps:
        params = read_params(value, params) if name == "file" else replace(params, **{name: value})
    # Read first, so that a missing file is reported before any output.
    gold, test = (list(read_lines(path, strict=False)) for path in (options.gold, options.test))
    return run_evalb(gold, test, params, sys.stdout, sys.stderr)
