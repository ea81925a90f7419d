"""Give a trained model a treebank's shapes, function tags or calibrated confidences."""

import argparse

from parser.cli.options import add_out_folder_option, add_reading_options, add_set_option, reading


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="M", help="a `crf` model, whose weights stay as they are")
    for flag, text in {
        "--shapes": "prefer trees that are shaped like these",
        "--function-tags": "learn the function tags of these trees",
        "--calibrate": "fit the confidences to these trees, which the model was not trained on",
    }.items():
        add(flag, metavar="TREES", nargs="+", action="extend", help=text)
    add_out_folder_option(command, "the model folder to write")
    add("--overwrite", action="store_true", help="replace a model in --out")
    add("--device", default="auto", help="a torch device, such as cpu or cuda")
    add_set_option(command, "parse.precision=fast")
    add_reading_options(command)


def run(options: argparse.Namespace) -> None:
    from parser.training.extending import extend

    extend(
        options.model,
        out=options.out,
        shapes=options.shapes,
        function_tags=options.function_tags,
        calibrate=options.calibrate,
        overrides=dict(options.overrides),
        device=options.device,
        overwrite=options.overwrite,
        **reading(options),
    )
