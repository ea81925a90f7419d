"""Print how many sentences of each construction in constructions.txt a model parses rightly.

The trees are model-labelled. A parse is right if it has just their phrases, punctuation aside.
"""

import argparse
from functools import cache
from pathlib import Path

from english.nodes import from_short_form
from parser import Parser
from parser.trees import Tree

_PUNCTUATION = frozenset({",", ".", ":", "``", "''"})


@cache
def constructions() -> dict[str, list[Tree]]:
    found = {}
    for part in (Path(__file__).parent / "constructions.txt").read_text().split("# ")[1:]:
        name, *lines = part.splitlines()
        found[name] = list(map(from_short_form, lines))
    return found


def is_right(gold: Tree, parse: Tree) -> bool:
    """A phrase over another of its label counts once: only an empty element tells them apart."""
    before = [0]
    for tag in gold.tags:
        before.append(before[-1] + (tag not in _PUNCTUATION))
    own, other = ({(x, before[i], before[j]) for x, i, j in t.spans()} for t in (gold, parse))
    return own == other


def mistakes(parser: Parser) -> dict[str, list[Tree]]:
    """The wrong parses of each construction."""
    parses = iter(parser.parse_many(x.words for trees in constructions().values() for x in trees))
    return {
        name: [parse for gold in trees if not is_right(gold, parse := next(parses))]
        for name, trees in constructions().items()
    }


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("models", nargs="+", help="folders, or the names of bundled models")
    arguments.add_argument("--wrong", action="store_true", help="also print the wrong parses")
    options = arguments.parse_args()
    wrong = [mistakes(Parser.load(model)) for model in options.models]
    rows = {
        name: [len(trees), *(len(trees) - len(each[name]) for each in wrong)]
        for name, trees in constructions().items()
    }
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    print("construction", "sentences", *options.models, sep="\t")
    for name, row in rows.items():
        print(name, *row, sep="\t")
    for model, each in zip(options.models, wrong, strict=True) if options.wrong else ():
        print(f"\n{model}:", *(tree for trees in each.values() for tree in trees), sep="\n")


if __name__ == "__main__":
    main()
