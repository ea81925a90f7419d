"""OntoNotes' CoNLL-2012 columns, in which each word's row holds its piece of the tree."""

from collections.abc import Iterable, Iterator

from parser.errors import InputError
from parser.io.files import split_fields
from parser.trees.formats.detection import is_conll_2012, is_content
from parser.trees.formats.escaping import escape


def as_bracket_lines(lines: Iterable[str], source: str) -> Iterator[str]:
    """Rewrite each row as bracketed text, so that the line numbers stay as they are.

    >>> list(as_bracket_lines(["a 0 0 Owls NNS (TOP(S(NP*) -", "a 0 1 hunt VBP (VP*))) -"], "a"))
    ['(TOP(S(NP(NNS Owls))', '(VP(VBP hunt))))']
    """
    depth = 0
    for number, line in enumerate(lines, 1):
        if not is_content(line):
            problem, text = "the sentence ends before its tree is closed" * bool(depth), line
        elif not is_conll_2012(line):
            problem = (
                "expected CoNLL-2012's columns: document, part, word number, word, tag and "
                "a piece of the tree, such as (NP*"
            )
        else:
            _, _, position, word, tag, piece, *_ = split_fields(line)
            if word == "[WORD]":
                problem = "this is a CoNLL-2012 skeleton, with no words; read its _conll file"
            elif depth:
                problem = "a sentence starts before the last tree is closed" * (position == "0")
            else:
                is_start = position in ("0", "1") and piece.startswith("(")
                problem = "" if is_start else f"the word {word[:40]!r} is outside any tree"
            depth += piece.count("(") - piece.count(")")
            text = piece.replace("*", f"({escape(tag)} {escape(word)})")
        if problem:
            raise InputError(f"{source}, line {number}: {problem}")
        yield text
