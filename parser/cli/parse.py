"""Parse sentences with a trained model."""

import argparse
import json
import sys
from collections import deque
from collections.abc import Iterator, Sequence

from parser.cli.options import add_model_options, positive
from parser.cli.sentences import READERS, read_sentences
from parser.files import STDIN
from parser.trees.constraints import PartialTree
from parser.trees.scored import ScoredTree, scored_tree
from parser.trees.tree import with_tags

_LINE_BREAKS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", nargs="?", default=STDIN, help="default: standard input")
    add_model_options(command)
    add(
        "--input",
        choices=READERS,
        default="text",
        help="running text (default); one sentence a line, untokenised, tokenised or as word/TAG; "
        "a treebank's words; or tokenised lines with brackets to require or forbid",
    )
    add("--format", choices=("ptb", "json"), default="ptb", help="default: ptb, one tree a line")
    several = command.add_mutually_exclusive_group().add_argument
    several("--kbest", type=positive, default=0, metavar="K", help="the K best distinct trees")
    several("--samples", type=positive, default=0, metavar="K", help="K random trees")
    add("--seed", type=int, metavar="N", help="for --samples; by default each run differs")


def run(options: argparse.Namespace) -> None:
    sentences = read_sentences(options.file, options.input)
    from parser.models.base import Search
    from parser.models.folder import open_model
    from parser.models.inference import READ_AHEAD, checked_search, checked_words, search_stream

    several = "kbest" if options.kbest else "samples" if options.samples else None
    search = checked_search(options.kbest, options.samples, options.seed) if several else Search()
    search = search._replace(probabilities=options.format == "json")
    model = open_model(options.model, options.device, dict(options.overrides))
    given_tags: deque[list[str] | None] = deque()

    def checked() -> Iterator[PartialTree]:
        for place, sentence in sentences:
            constrained = PartialTree(checked_words(sentence.words, place), sentence.rules or {})
            model.check(constrained, search, place)
            given_tags.append(sentence.tags)
            yield constrained

    # Someone who types wants each answer at once.
    read_ahead = 1 if options.file == STDIN and sys.stdin.isatty() else READ_AHEAD
    for found in search_stream(model, checked(), search, read_ahead):
        if tags := given_tags.popleft():
            found = [each._replace(tree=with_tags(each.tree, tags)) for each in found]
        if options.format == "json":
            print(_as_json([scored_tree(*each) for each in found], several))
        else:
            print(*(each.tree for each in found), sep="\n", end="\n\n" if several else "\n")


def _as_json(trees: Sequence[ScoredTree], several: str | None) -> str:
    """The first tree's fields stand at the top, and all trees under the key `several`."""
    described = [
        {
            "tree": str(tree),
            "confidence": confidence and float(f"{confidence:.4g}"),
            "spans": [
                span._replace(confidence=round(span.confidence, 4))._asdict() for span in spans
            ],
        }
        for tree, confidence, spans in trees
    ]
    record = {"words": trees[0].tree.words, "tags": trees[0].tree.tags, **described[0]}
    # Unicode's own line breaks are escaped, so that every reader sees one line a record.
    text = json.dumps(record | ({several: described} if several else {}), ensure_ascii=False)
    return text.translate(_LINE_BREAKS)
