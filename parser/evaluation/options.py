"""The options of `evaluate`, in groups, and the check that each one has an effect."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal, TypedDict

from parser.errors import InputError
from parser.evaluation.sources import Trees
from parser.io.files import StrPath
from parser.trees.formats.treebank import Reading

if TYPE_CHECKING:
    from parser.api import Parser

Kind = Literal["labelled phrases", "unsupervised scores", "dependencies"]


class Conventions(TypedDict, total=False):
    """What is scored."""

    params: StrPath | None
    ignore: str | Iterable[str]
    unsupervised: bool
    keep_punctuation: bool | None
    dependencies: bool
    heads: StrPath | None


class Aligning(TypedDict, total=False):
    """For predictions whose tokens and sentences need not be the gold ones."""

    align: bool
    repair: bool
    text: StrPath | None


class Loading(TypedDict, total=False):
    """For a model that is loaded here."""

    device: str
    overrides: Mapping[str, object] | None


class Extras(TypedDict, total=False):
    """What is wanted beside the scores."""

    function_tags: bool
    errors: bool
    compare: "Parser | Trees | None"
    report: StrPath | None
    overwrite: bool


class Options(Conventions, Aligning, Loading, Extras, Reading, total=False):
    """All of them. `evaluate` explains each."""


_LABELLED_ONLY = ("function_tags", "errors", "align", "repair", "text")
_UNUSED: dict[Kind, tuple[str, ...]] = {
    "labelled phrases": ("heads",),
    "unsupervised scores": (*_LABELLED_ONLY, "params", "ignore", "heads"),
    "dependencies": (*_LABELLED_ONLY, "unsupervised", "report"),
}


def check_names(options: Options) -> None:
    """Raise `TypeError` for an unknown keyword, as Python would."""
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"evaluate() got an unexpected keyword argument {min(unknown)!r}")


def check_effect(options: Options, kind: Kind) -> None:
    """Raise `InputError` for an option that would change nothing in this kind of score."""
    for name in filter(options.get, _UNUSED[kind]):
        advice = "; add --dependencies" if name == "heads" else ""
        raise InputError(f"--{name.replace('_', '-')} has no effect on {kind}{advice}")
    if options.get("keep_punctuation") is not None and kind != "unsupervised scores":
        raise InputError("--keep-punctuation has no effect without --unsupervised")
    if options.get("function_tags") and options.get("whole_labels"):
        raise InputError("--whole-labels makes function tags part of the labels; give only one")
    if options.get("overwrite") and not options.get("report"):
        raise InputError("--overwrite has no effect without --report")
    if options.get("repair") and not (options.get("align") or options.get("text")):
        raise InputError("--repair has no effect without --align")
    if "score.punctuation" in (options.get("overrides") or ()) and (
        options.get("params") or options.get("unsupervised")
    ):
        raise InputError("score.punctuation has no effect with --params or --unsupervised")
