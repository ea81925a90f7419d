"""Print a model's F1, its subjects with an appositive, its ill-formed trees and some tags."""

import argparse
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from english.tags import EXPRESSIONS, NUMERAL
from parser import Parser
from parser.metrics.params import with_punctuation
from parser.metrics.scoring import score_trees
from parser.trees import Tree, read_trees

_VERBS = {"MD", "TO", "VB", "VBD", "VBG", "VBN", "VBP", "VBZ"}
# A well-formed phrase has one of these among its children.
_HEADS = {
    "VP": _VERBS | {"VP"},
    "PP": {"IN", "TO", "PP", "VBG", "VBN", "RP", "FW", "SYM", "HYPH"},
    "SBAR": {"S", "SBAR", "SINV", "SQ", "SBARQ", "FRAG", "WHADVP", "WHNP"},
}


def _phrases(tree: Tree) -> Iterator[tuple[str, list[tuple[str, int, int]]]]:
    """Each phrase's label, and its children's labels, starts and ends."""
    pending = [(tree, 0)]
    while pending:
        node, start = pending.pop()
        children = []
        for child in node.children:
            if isinstance(child, Tree):
                pending.append((child, start))
                children.append((child.label, start, start := start + len(child.words)))
        if children:
            yield node.label, children


def _subject(children: list[tuple[str, int, int]]) -> int | None:
    """The place of the last noun phrase before the verb phrase."""
    labels = [label for label, _, _ in children]
    before = labels[: labels.index("VP")] if "VP" in labels else []
    return max((at for at, label in enumerate(before) if label == "NP"), default=None)


def appositive_subjects(tree: Tree) -> Iterator[tuple[int, int]]:
    """Subjects of the form `NP , X ,`, each up to its closing comma, wherever that hangs."""
    phrases = list(_phrases(tree))
    for label, children in phrases:
        if label != "S" or (at := _subject(children)) is None:
            continue
        _, start, end = children[at]
        for own, parts in phrases:
            if own == "NP" and (parts[0][1], parts[-1][2]) == (start, end):
                shape = [x for x, _, _ in parts] + [","] * (children[at + 1][0] == ",")
                if len(shape) == 4 and shape[:2] == ["NP", ","] and shape[3] == ",":
                    yield start, parts[2][2]


def is_ill_formed(tree: Tree) -> bool:
    """Whether a phrase has no head, or a clause has two bare noun phrases around an appositive."""
    for label, children in _phrases(tree):
        labels = [x for x, _, _ in children]
        if label in _HEADS and _HEADS[label].isdisjoint(labels):
            return True
        if label == "S" and " NP , NP , VP " in f" {' '.join(labels)} ":
            return True
    return False


def _kinds_of_words(words: Sequence[str]) -> Iterator[tuple[str, int]]:
    """The places of the words whose tags the sources had to be mended in, each with its kind."""
    lower = [word.lower() for word in words]
    for at, word in enumerate(lower):
        if word in ("which", "what", "that"):
            yield word, at
        elif NUMERAL.fullmatch(word):
            yield "years" if re.fullmatch(r"(1[89]|20)\d\d", word) else "other numerals", at
        for length in (2, 3):
            if at + length <= len(lower) and " ".join(lower[at : at + length]) in EXPRESSIONS:
                yield from (("fixed expressions", at + x) for x in range(length))


def tag_agreement(gold: Sequence[Tree], parses: Sequence[Tree]) -> str:
    right, total = Counter[str](), Counter[str]()
    for tree, parse in zip(gold, parses, strict=True):
        for kind, at in _kinds_of_words(tree.words):
            right[kind] += tree.tags[at] == parse.tags[at]
            total[kind] += 1
    return ", ".join(f"{kind} {right[kind]} of {total[kind]}" for kind in sorted(total))


def f1(gold: Sequence[Tree], parses: Sequence[Tree]) -> float:
    return score_trees(gold, parses, with_punctuation("NML NX")).overall.f1


def describe(gold: Sequence[Tree], parses: Sequence[Tree]) -> str:
    found = [
        not {("NP", start, end), ("NP", start, end + 1)}.isdisjoint(parse.spans())
        for tree, parse in zip(gold, parses, strict=True)
        for start, end in appositive_subjects(tree)
    ]
    return (
        f"F1 {f1(gold, parses):.2f}  `NP , X ,` subjects {sum(found)} of {len(found)}  "
        f"ill-formed {sum(map(is_ill_formed, parses))} of {len(parses)} "
        f"(gold {sum(map(is_ill_formed, gold))})"
    )


def measure(model: str | Path, files: Sequence[Path]) -> Iterator[str]:
    parser = Parser.load(model)
    for file in files:
        gold = list(read_trees(file))
        parses = list(parser.parse_many(tree.words for tree in gold))
        yield f"{Path(model).name} on {file.parent.name}/{file.name}: {describe(gold, parses)}"
        yield f"  right tags: {tag_agreement(gold, parses)}"


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("model", help="a folder, or the name of a bundled model")
    arguments.add_argument("files", type=Path, nargs="+", help="gold trees")
    options = arguments.parse_args()
    for line in measure(options.model, options.files):
        print(line, flush=True)


if __name__ == "__main__":
    main()
