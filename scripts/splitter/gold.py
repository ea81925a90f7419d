"""Raw text with gold sentences and tokens, from CoNLL-U files and treebanks."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import conllu

from parser.evaluation import typography
from parser.evaluation.typography import Sentence
from parser.io.files import read_lines
from parser.trees import read_trees

_SENTENCES_PER_PARAGRAPH = 5
_SPELLINGS = {
    "``": '"',
    "''": '"',
    "`": "'",
    "-LRB-": "(",
    "-RRB-": ")",
    "-LCB-": "{",
    "-RCB-": "}",
    "-LSB-": "[",
    "-RSB-": "]",
}
_JOINS_PREVIOUS = re.compile(r"[.,;:?!%)\]}]|n't|'(s|re|ve|ll|d|m)?", re.IGNORECASE)


class Paragraph(NamedTuple):
    document: str
    genre: str
    sentences: list[Sentence]

    @property
    def text(self) -> str:
        return " ".join(sentence.text for sentence in self.sentences)


def read_gold(path: str, language: str = "en") -> list[Paragraph]:
    """The paragraphs of a CoNLL-U file, or of a treebank in brackets."""
    if ".conllu" in path:
        return list(_from_conllu(path))
    if language == "en":
        return list(_from_trees(path))
    found = typography.paragraphs((tree.words for tree in read_trees(path)), language)
    return [Paragraph(path, "", sentences) for sentences in found]


def _from_conllu(path: str) -> Iterator[Paragraph]:
    paragraphs: list[Paragraph] = []
    document = ""
    for is_block, lines in groupby(read_lines(path), bool):
        if not is_block:
            continue
        block = conllu.parse_token_and_metadata("\n".join(lines), fields=["id", "form"])
        document = block.metadata.get("newdoc id", document)
        if not paragraphs or any(key.split()[0] in ("newdoc", "newpar") for key in block.metadata):
            genre = re.split("[-_]", document.removeprefix("GUM_"))[0]
            paragraphs.append(Paragraph(document, genre, []))
        words = [token["form"] for token in block if isinstance(token["id"], int)]
        paragraphs[-1].sentences.append(Sentence(block.metadata["text"], words))
    yield from paragraphs


def _from_trees(path: str) -> Iterator[Paragraph]:
    """Treebanks mark no paragraphs. One ends after five sentences, or one with no final mark."""
    sentences: list[Sentence] = []
    for tree in read_trees(path):
        if tree.words:
            sentences.append(detokenize(tree.words, tree.tags))
            if len(sentences) == _SENTENCES_PER_PARAGRAPH or "." not in tree.tags[-3:]:
                yield Paragraph(path, "", sentences)
                sentences = []
    if sentences:
        yield Paragraph(path, "", sentences)


def detokenize(words: Sequence[str], tags: Sequence[str]) -> Sentence:
    """A sentence of a treebank as it was probably written."""
    text, tokens, is_open = "", [], True
    for word, tag in zip(words, tags, strict=True):
        token = _SPELLINGS.get(word, word).replace("\\/", "/").replace("\\*", "*")
        if token == "." and text.endswith("."):
            continue  # The treebank repeats the period of an abbreviation that ends a sentence.
        is_joined = is_open or tag in ("''", "HYPH") or _JOINS_PREVIOUS.fullmatch(token)
        text += token if is_joined else " " + token
        tokens.append(token)
        is_open = tag in ("``", "HYPH", "$", "#") or token in ("(", "[", "{")
    return Sentence(text, tokens)


def as_text(paragraphs: Iterable[Paragraph], width: int | None = None) -> str:
    """The paragraphs with blank lines between them, hard-wrapped if a width is given."""
    texts = (paragraph.text for paragraph in paragraphs)
    return "\n\n".join(wrap(text, width) if width else text for text in texts) + "\n"


def wrap(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
