"""The syntax of bracketed trees. Every reader of brackets gets its tokens from `tokenize`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from parser.errors import InputError
from parser.io.limits import MAX_DEPTH
from parser.trees.formats.detection import CCG, DISCONTINUOUS
from parser.trees.formats.escaping import escape, unescape
from parser.trees.tree import ROOT, Tree, with_standard_root

# The German tag `$(` holds a bracket, and so may its word.
_TOKEN = re.compile(
    r"\((\$\((?:[-#][^\s()]*)?(?=\s+(?:[^\s()]+|[()])\s*\))|[^\s()]*)"
    r"(?:\s+([^\s()]+|(?<=\$\(\s)[()])\s*\))?"
    r"|(\)|[^\s()]+)",
    re.ASCII,
)
_COMMENT_MARKS = ("#", "%", ";", "//", "*x*", "<!--")
# Nested brackets, brackets side by side, or a bracket after a number or after `<S ID=1>`.
_HOLDS_TREE = re.compile(
    r"\([^\s()]*\s*\(|\)\s*[()]|^\d+\s*\([A-Z]+\s|<(?i:s|su|seg|segment)\b[^<>]*>\s*\("
)
_MARKUP = re.compile(r"\s*(</?[A-Za-z][^<>]*>\s*)*")
POSITIONED_WORD = re.compile(r"([0-9]{1,6})=.")
UNLABELLED_ADVICE = (
    "Brackets with no labels or tags are read only as predictions, by `evaluate --unsupervised`"
)

# What `parse_trees` gives for a blank line between trees, if asked to.
BLANK_LINE = Tree(ROOT)


class Parsed(NamedTuple):
    """A tree as it was written.

    Attributes:
        line: The line where it starts.
        tree: The tree, under a `TOP` root.
        strays: The line of each word without a tag, and of each label without children.
    """

    line: int
    tree: Tree
    strays: dict[str, int]


def tokenize(text: str) -> list[tuple[str, str, str]]:
    """The tokens of bracketed text, each as `(label, word, other)`.

    A whole `(TAG word)` is one token, with a label and a word. Any other opening bracket has only
    its label, which may be empty. A closing bracket, or any other text, is in `other`.

    >>> tokenize("(NP (DT the) owl)")
    [('NP', '', ''), ('DT', 'the', ''), ('', '', 'owl'), ('', '', ')')]
    """
    return _TOKEN.findall(text)


def parse_trees(
    lines: Iterable[str], source: str, removed: Counter[str], blank_lines: bool = False
) -> Iterator[Parsed]:
    """Stream the trees of bracketed text, which is not cleaned.

    Args:
        lines: The text. A tree may take many lines, and a line may hold many trees.
        source: Its name in errors.
        removed: Counts the comments and titles between trees, which are skipped.
        blank_lines: Whether a blank line between trees gives `BLANK_LINE`.

    Raises:
        InputError: The brackets do not balance, or they are those of another format.
    """
    labels: list[str] = []
    children: list[list[Tree | str]] = []
    # For each open bracket that holds a word directly, by its depth: the first word, and its line.
    loose: dict[int, tuple[str, int]] = {}
    strays: dict[str, int] = {}
    wants_label, has_labels, first_line = False, False, 0
    for number, line in enumerate(lines, 1):
        if not labels:
            line = line.lstrip()
            if not line:
                if blank_lines:
                    yield Parsed(number, BLANK_LINE, {})
            elif _is_comment_or_title(line):
                removed["comments and titles"] += 1
                continue
        tokens = iter(tokenize(line))
        for label, word, other in tokens:
            if not labels:
                if other.startswith(_COMMENT_MARKS):
                    removed["comments and titles"] += 1
                    break
                if other.startswith("<") and _skip_markup(other, tokens):
                    continue
                if other:
                    raise InputError(_stray_text(other, source, number, first_line))
                first_line, strays = number, {}
            if word and label:
                word = unescape(word) if "-" in word else word
                node = Tree(_german(label) if label[0] == "$" else label, (word,))
            elif word:
                node = Tree(word)
                strays.setdefault(word, number)
            elif not other:
                if len(labels) > MAX_DEPTH:
                    raise InputError(
                        f"{source}, line {first_line}: the tree that starts here is "
                        f"over {MAX_DEPTH:,} deep"
                    )
                labels.append(label)
                children.append([])
                wants_label = not label
                continue
            elif other == ")":
                node = Tree(labels.pop(), children.pop())
                if loose and (stray := loose.pop(len(labels), None)) and not node.is_tag:
                    strays.setdefault(*stray)
                elif not node.children:
                    strays.setdefault(node.label, number)
            elif wants_label:
                labels[-1], wants_label = _german(other), False
                continue
            else:
                children[-1].append(word := unescape(other))
                loose.setdefault(len(labels) - 1, (word, number))
                continue
            wants_label = False
            if labels:
                children[-1].append(node)
                continue
            if other_kind := _other_kind(node, has_labels):
                raise InputError(f"{source}, line {first_line}: this is {other_kind}")
            has_labels = has_labels or bool(node.children)
            yield Parsed(first_line, with_standard_root(node), strays)
    if labels:
        raise InputError(
            f"{source}, line {first_line}: the tree that starts here is never closed "
            f"({len(labels)} ')' missing)"
        )


def _german(tag: str) -> str:
    """The tag `$(` is written `$-LRB-`, so that other programs can read it."""
    return "$(" + tag[6:] if tag.startswith("$-LRB-") else tag


def _is_comment_or_title(line: str) -> bool:
    if line.startswith(("(", ")")):
        return False
    # Text before a tree is not a title: skipping that line would lose the tree.
    return line.startswith(_COMMENT_MARKS) or not _HOLDS_TREE.search(line)


def _skip_markup(first: str, tokens: Iterator[tuple[str, str, str]]) -> bool:
    """Use up SGML tags such as `</S><S ID=2>`. False if the text turns out to be something else."""
    parts = [first]
    while not parts[-1].endswith(">"):
        if not (other := next(tokens, ("", "", ""))[2]):
            return False
        parts.append(other)
    return _MARKUP.fullmatch(" ".join(parts)) is not None


def _stray_text(token: str, source: str, number: int, previous_tree: int) -> str:
    cause = "a ')' that closes nothing" if token == ")" else f"text outside a tree: {token[:40]!r}"
    context = f" (the tree before it starts on line {previous_tree})" if previous_tree else ""
    return f"{source}, line {number}: {cause}{context}"


def _other_kind(tree: Tree, has_labels: bool) -> str | None:
    """Some other formats balance their brackets too, and would be misread in silence."""
    first: Tree | str = tree
    while isinstance(first, Tree) and first.children:
        if first.label in ("<T", "<L"):
            return f"one of {CCG}"
        first = first.children[0]
    if isinstance(first, str) and POSITIONED_WORD.match(first):
        matches = [POSITIONED_WORD.match(word) for word in tree.words]
        positions = {int(match[1]) for match in matches if match}
        if len(positions) == len(matches) > 1 and max(positions) <= len(matches):
            return f"a tree in {DISCONTINUOUS}"
    # In `((the owl) (flew off))`, the first word of each pair would pass for a tag.
    if not (has_labels or tree.label):
        nodes = [tree]
        for node in nodes:
            nodes += [child for child in node.children if isinstance(child, Tree)]
        named = [node for node in nodes if node.label]
        if all(node.is_tag for node in named) and any(is_word_like(x.label) for x in named):
            return f"a tree with no labels or tags. {UNLABELLED_ADVICE}"
    return None


def is_word_like(label: str) -> bool:
    """Whether `label` has a letter that is not a capital, apart from any `##features##`."""
    return any(letter.isalpha() and not letter.isupper() for letter in label.partition("##")[0])


def parse_one_tree(text: str) -> Tree:
    """The only tree in `text`. If there is none, or there are several, that is an `InputError`."""
    lines = text.removeprefix("\ufeff").split("\n")
    trees = [parsed.tree for parsed in parse_trees(lines, "the string", Counter())]
    if len(trees) != 1:
        raise InputError(f"expected one bracketed tree, found {len(trees)}")
    return trees[0]


@lru_cache(maxsize=1024)
def _format_opening(label: str) -> str:
    return " (" + escape(label)


@lru_cache(maxsize=2**14)
def _format_tag(tag: str, word: str) -> str:
    return f"{_format_opening(tag)} {escape(word)})"


def format_tree(tree: Tree) -> str:
    """`tree` on one line, with brackets and white space in its words escaped."""
    parts = []
    pending: list[Tree | str | None] = [tree]
    while pending:
        if (node := pending.pop()) is None:
            parts.append(")")
        elif isinstance(node, str):
            parts.append(" " + escape(node))
        elif len(children := node.children) == 1 and isinstance(children[0], str):
            parts.append(_format_tag(node.label, children[0]))
        else:
            parts.append(_format_opening(node.label))
            pending += (None, *children[::-1])
    return "".join(parts)[1:]
