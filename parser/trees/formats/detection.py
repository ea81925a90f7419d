"""Telling the format of a treebank file from its name and its first lines."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import islice

from parser.io.files import read_lines

_CONLL_NAME = re.compile(r"\.conll(u?)(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
# Numbered trees may have tabs too, but then the line holds a (TAG word) or a bracket in a bracket.
_NO_TREE = r"(?!.*\([^\s()]++(\s++[^\s()]++\s*+\)|\s*+\([^\s()]++\s++\([A-Z]))"
_CONLLU_ROW = re.compile(rf"\d+\t(?=[^\t]*\t){_NO_TREE}")
_COMMENT = re.compile(r"(#|%|;|//|\*x\*|<!--)(?!\w+\t\s*\()")
_HOLDS_TREE = re.compile(
    # Nested brackets, brackets side by side, or a bracket after a tab, an id or `<S ID=1>`.
    r"\([^\s()]*+\s*+\(|\)\s*+[()]|\t *+\([^a-z\s]|^\S*[\d:]\S*+\s*+\([A-Z]+(\s|$)|^\d+\([A-Z]+\s"
    r"|<(?i:s|su|seg|segment)\b[^<>]*>\s*\("
    # A phrase in square brackets, after the number of an example.
    r"|\[\.?([SNV]|[A-Z][A-Za-z]{0,3}P)(_\w+)?(\s*+\[|\s++[^\s\[\]])"
)
# Document, part, word number, word, tag, and the word's piece of the tree, such as `(NP*)`.
_CONLL_2012_ROW = re.compile(
    r"\s*\S+\s+\d+\s+\d+\s+\S+\s+\S+\s+(\([^\s()*]+)*\*\)*(\s|$)", re.ASCII
)
# A line opens two brackets, with only a label between them, and the last has a label and a word.
# Tokenised text has a space after each bracket.
_TREE = re.compile(r"^[ \t]*(<[^<>\n]*>[ \t]*)*(\([^\s()]*\s*)+\([^\s()]+\s+[^\s()]", re.MULTILINE)

DISCONTINUOUS = (
    "discontinuous brackets (discbracket), whose words carry their positions. spanwise handles "
    "only continuous phrases; make them continuous first, for example with disco-dop or treetools"
)
CCG = (
    "CCGbank's derivations. Their nodes are CCG categories with head marks, not phrases and tags, "
    "so spanwise does not read them"
)
_CROSSING = (
    "It allows crossing branches, and spanwise reads only continuous, bracketed trees; "
    "convert it first, for example with treetools or disco-dop"
)
_BRACKETS_ONLY = "spanwise reads trees in brackets, such as (NP (DT the) (NN owl))"
# Patterns for one line, the more specific first. They are tried only after reading has failed.
_OTHER_FORMATS = {
    r"^#(BOS \d|FORMAT \d|BOT [A-Z])|^%%\s*word\s": f"the Negra export format. {_CROSSING}",
    r"<(alpino_ds)\b": f"Alpino XML. {_CROSSING}",
    r"<(corpus|subcorpus|terminals|graph)[\s>]": f"TIGER XML. {_CROSSING}",
    r"^ID=\S+ PARSER=|\(<[TL] \S+ \S+ ": CCG,
    r"^(\([^\s()]* ?)+ \d+\).*\)\t\S": DISCONTINUOUS,
    r"^\s*<\?xml\b": f"XML. {_BRACKETS_ONLY}",
    rf"^\d+\t{_NO_TREE}([^\t]*\t){{8}}": (
        "CoNLL-U or CoNLL-X, which holds dependencies, not bracketed trees. It can be scored, "
        "and can train a dependency parser"
    ),
    r'^\s*(\[\s*)?\{\s*("|$)': f"JSON. {_BRACKETS_ONLY}",
}


def is_content(line: str) -> bool:
    """Whether a line of columns is neither blank nor a comment."""
    return line.lstrip()[:1] not in ("", "#")


def is_comment(text: str) -> bool:
    """Whether `text`, which stands between trees, starts a comment. `#2` and a tab is an id."""
    return _COMMENT.match(text) is not None


def is_title(line: str) -> bool:
    """Whether a line between trees may be skipped. One with text before a tree may not."""
    return line[0] not in "()" and (is_comment(line) or not _HOLDS_TREE.search(line))


def is_conll_2012(line: str) -> bool:
    """Whether `line` is a word of OntoNotes' CoNLL-2012 columns."""
    return _CONLL_2012_ROW.match(line) is not None


def is_treebank(head: Sequence[str]) -> bool:
    """Whether a file that starts with `head` holds trees, rather than plain text."""
    first = next(filter(is_content, head), "")
    # A line of arithmetic can look like a row of columns, but for the bracket that opens the tree.
    is_columns = is_conll_2012(first) and (first.split()[5] != "*" or head[0].startswith("#begin"))
    return is_columns or bool(_TREE.search("\n".join(head)))


def is_conllu(file: str, head: Sequence[str] = ()) -> bool:
    """Whether `file` holds CoNLL-U, by its name or else by its first lines.

    Args:
        file: The file's name, in any case.
        head: Its first lines. If there are none, they are read, unless the file is a stream.
    """
    named = _CONLL_NAME.search(file)
    if named and named[1]:
        return True
    lines = head or (read_lines(file, strict=False) if os.path.isfile(file) else ())
    first = list(islice(filter(is_content, lines), 3))
    if first and (is_conll_2012(first[0]) or first[0].lstrip().startswith("(")):
        return False
    return bool(named) or any(map(_CONLLU_ROW.match, first))


def conllu_files(files: Iterable[str]) -> list[str]:
    """Those of `files` that hold CoNLL-U."""
    return [file for file in files if is_conllu(file)]


def other_format(head: Sequence[str]) -> str | None:
    """The name of a format that spanwise does not read and the reason, if `head` shows one."""
    starts = [line[:2000] for line in head]
    for pattern, description in _OTHER_FORMATS.items():
        if any(re.search(pattern, line) for line in starts):
            return description
    return None
