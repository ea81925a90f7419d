"""Score predicted trees, or a model, against gold trees."""

import argparse
import json
from typing import Any

from parser.cli.options import (
    add_heads_option,
    add_model_options,
    add_overwrite_option,
    add_ptb_option,
    add_reading_options,
    add_unsupervised_options,
)
from parser.errors import InputError
from parser.metrics.params import STANDARD


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("gold", metavar="GOLD", nargs="?", help="gold trees: a file, folder or glob")
    add("predicted", metavar="PRED", nargs="?", help="predicted trees, unless --model is given")
    add_ptb_option(command, "in place of GOLD, section 23 of an LDC folder; alone, NLTK's sample")
    add_model_options(command)
    names = ", ".join(STANDARD)
    add(
        "--params",
        metavar="NAME",
        help=f"{names}, or an EVALB parameter file (default: collins and GOLD's punctuation)",
    )
    add(
        "--ignore", metavar="A,B", default="", help="also delete these labels and tags, such as NML"
    )
    add("--align", action="store_true", help="allow other tokens, sentences and broken lines")
    add("--repair", action="store_true", help="with --align, mend lines that are nearly trees")
    add(
        "--text", metavar="FILE", help="GOLD's raw text, for --model to start from; implies --align"
    )
    add_unsupervised_options(command)
    add("--dependencies", action="store_true", help="UAS and LAS, as for CoNLL-U files")
    add_heads_option(command)
    add("--function-tags", action="store_true", help="also score them, on rightly parsed phrases")
    add("--errors", action="store_true", help="also sort the errors into kinds")
    add("--compare", metavar="OTHER", help="also test the difference from another PRED or model")
    add("--report", metavar="FILE.html", help="also write all of it as a page")
    add_overwrite_option(command)
    add("--json", action="store_true", help="print the figures as JSON")
    add_reading_options(command)


def run(options: argparse.Namespace) -> None:
    from parser.evaluation.api import evaluate
    from parser.evaluation.options import Options

    gold, predicted = options.gold, options.predicted
    if options.ptb and predicted is None and options.model is None:
        gold, predicted = None, gold
        if predicted is None and options.ptb is not True:
            raise InputError(f"give --model or PRED; {options.ptb} was taken as --ptb's folder")
    given: dict[str, Any] = {
        k: x for k, x in vars(options).items() if k in Options.__optional_keys__
    }
    given["overrides"] = dict(options.overrides)
    result = evaluate(gold, predicted, model=options.model, ptb=options.ptb, **given)
    print(json.dumps(result.to_dict(), ensure_ascii=False) if options.json else result)
