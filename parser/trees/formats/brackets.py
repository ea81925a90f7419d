"""The syntax of bracketed trees."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from parser.errors import InputError
from parser.io.limits import MAX_DEPTH
from parser.trees.formats.escaping import unescape
from parser.trees.tree import ROOT, Tree, with_standard_root

# A whole `(TAG word)` is one token, which halves the work of the loop below.
_TOKEN = re.compile(r"\(\s*([^\s()]+)\s+([^\s()]+)\s*\)|([()]|[^\s()]+)", re.ASCII)
_COMMENT_MARKS = ("#", "%", ";", "//", "*x*", "<!--")
# Nested brackets, brackets side by side, or a number and then a bracket.
_HOLDS_TREE = re.compile(r"\([^\s()]*\s*\(|\)\s*[()]|^\d+\s*\([A-Z]+\s")

# What `parse_trees` gives for a blank line between trees, if asked to.
BLANK_LINE = Tree(ROOT)


def parse_trees(
    lines: Iterable[str], source: str, removed: Counter[str], blank_lines: bool = False
) -> Iterator[tuple[int, Tree]]:
    """Yield each tree under a `TOP` root, with the number of the line where it starts.

    Comment and title lines between trees are skipped, and counted in `removed`.
    """
    labels: list[str] = []
    children: list[list[Tree | str]] = []
    wants_label, first_line = False, 0
    for number, line in enumerate(lines, 1):
        if not labels:
            line = line.lstrip()
            if not line:
                if blank_lines:
                    yield number, BLANK_LINE
            elif _is_comment_or_title(line):
                removed["comments and titles"] += 1
                continue
        for tag, word, token in _TOKEN.findall(line):
            if not labels:
                if token.startswith(_COMMENT_MARKS):
                    removed["comments and titles"] += 1
                    break
                if token not in ("", "("):
                    raise InputError(_stray_text(token, source, number, first_line))
                first_line = number
            if tag:
                node = Tree(tag, (unescape(word),))
            elif token == ")":
                node = Tree(labels.pop(), children.pop())
            else:
                if token == "(":
                    if len(labels) > MAX_DEPTH:
                        raise InputError(
                            f"{source}, line {first_line}: the tree that starts here is "
                            f"over {MAX_DEPTH:,} deep"
                        )
                    labels.append("")
                    children.append([])
                elif wants_label:
                    labels[-1] = token
                else:
                    children[-1].append(unescape(token))
                wants_label = token == "("
                continue
            wants_label = False
            if labels:
                children[-1].append(node)
            else:
                yield first_line, with_standard_root(node)
    if labels:
        raise InputError(
            f"{source}, line {first_line}: the tree that starts here is never closed "
            f"({len(labels)} ')' missing)"
        )


def _is_comment_or_title(line: str) -> bool:
    if line.startswith(("(", ")")):
        return False
    # Text before a tree is not a title: skipping that line would lose the tree.
    return line.startswith(_COMMENT_MARKS) or not _HOLDS_TREE.search(line)


def _stray_text(token: str, source: str, number: int, previous_tree: int) -> str:
    cause = "a ')' that closes nothing" if token == ")" else f"text outside a tree: {token[:40]!r}"
    context = f" (the tree before it starts on line {previous_tree})" if previous_tree else ""
    return f"{source}, line {number}: {cause}{context}"


def parse_one_tree(text: str) -> Tree:
    """The only tree in `text`."""
    lines = text.removeprefix("\ufeff").split("\n")
    trees = [tree for _, tree in parse_trees(lines, "the string", Counter())]
    if len(trees) != 1:
        raise InputError(f"expected one bracketed tree, found {len(trees)}")
    return trees[0]
