"""The `spanwise` command. Each subcommand imports torch only once it needs a model."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from parser import __version__
from parser.errors import InputError, Stopped
from parser.models.plugins import load_plugins

# Each is a module of this package.
_COMMANDS = (
    "train", "evaluate", "evalb", "parse", "models", "treebank", "complexity", "experiment",
    "extend", "average", "table", "grammar",
)  # fmt: skip
_USE_NO_MODEL = ("evalb", "models", "treebank")


class _Command(argparse.ArgumentParser):
    """Lets options stand between positional arguments, as in `evaluate GOLD --json PRED`."""

    _mixing = False

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Here, so that the subcommands of `grammar` have it too.
        if self.prog.split()[1] not in _USE_NO_MODEL:
            self.add_argument(
                "--plugin",
                action="append",
                default=argparse.SUPPRESS,
                metavar="MODULE",
                help="first import this module or .py file, which registers a model of your own",
            )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._mixing or self._subparsers:
            return super().parse_known_args(args, namespace)
        self._mixing = True  # The call below comes back here.
        return self.parse_known_intermixed_args(args, namespace)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    _prepare_streams()
    arguments = sys.argv[1:] if arguments is None else arguments
    logger, handler = logging.getLogger("parser"), logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    name = "spanwise"
    try:
        options = _argument_parser(arguments[0] if arguments else "").parse_args(arguments)
        name += f" {options.command}"
        load_plugins(getattr(options, "plugin", ()))
        code: int = _module(options.command).run(options) or 0
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # The reader has all it wants.
        return 0
    except (InputError, OSError) as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2
    except Stopped as stop:
        print("Stopped, and saved. The same command with --resume goes on.", file=sys.stderr)
        return 128 + stop.number
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        logger.removeHandler(handler)
        try:
            sys.stdout.flush()
        except OSError:  # Without this, the flush at exit would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _module(command: str) -> Any:
    return importlib.import_module(f"parser.cli.{command}")


def _argument_parser(chosen: str = "") -> argparse.ArgumentParser:
    """With only the `chosen` command, if it is one, so that it waits for no other's imports."""
    root = argparse.ArgumentParser("spanwise", description="Exact, fast constituency parsing.")
    root.add_argument("--version", action="version", version=f"spanwise {__version__}")
    commands = root.add_subparsers(dest="command", required=True, parser_class=_Command)
    for name in [chosen] if chosen in _COMMANDS else _COMMANDS:
        module = _module(name)
        # No abbreviations: each would be a flag that a later flag could break.
        module.add_arguments(
            commands.add_parser(
                name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
            )
        )
    return root


class _Closed(io.TextIOBase):
    """Stands for a stream that the shell closed. That is an error only if the command uses it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def write(self, _: str = "") -> NoReturn:
        raise InputError(f"standard {self._name} is closed")

    buffer = property(write)


def _prepare_streams() -> None:
    # The next file to be opened would take a closed stream's number, and get what is meant for it.
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)
    os.close(number)
    sys.stdin, sys.stdout = sys.stdin or _Closed("input"), sys.stdout or _Closed("output")
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Words come out as they went in, in any locale.
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
