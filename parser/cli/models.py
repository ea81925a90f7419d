"""List the models that come with spanwise."""

import argparse
import json

from parser.io.catalog import BundledModel, list_models
from parser.io.languages import LANGUAGES

_HEADER = ["Model", "Language", "Size", "F1", "Measured on", "Terms", "Encoder"]


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON, with each one's credit")


def run(options: argparse.Namespace) -> None:
    models = list_models()
    if options.json:
        print(json.dumps([x._asdict() for x in models], indent=2, ensure_ascii=False))
        return
    rows = [_HEADER, *map(_row, models)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print("\nChoose one with --model. Scores on different treebanks do not compare.")
    if any(x.needs_extra for x in models):
        print('A model with an encoder needs: pip install "spanwise[transformers]"')


def _row(model: BundledModel) -> list[str]:
    encoder = "none"
    if model.encoder:
        state = "already here" if model.encoder_is_here else "to download"
        name = model.encoder.partition("@")[0].rpartition("/")[2]
        encoder = f"{name}, {model.encoder_size / 1e9:.1f} GB, {state}"
    figures = f"{model.size / 1e6:4.1f} MB", f"{model.f1:.1f}"
    return [model.name, LANGUAGES[model.language], *figures, model.test_set, model.terms, encoder]
