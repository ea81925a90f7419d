"""Running text from the words of a treebank, set as a language other than English is printed.

This measures the splitter, so it shares none of the splitter's rules.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from parser.trees.formats.escaping import plain_spelling

_SENTENCES_PER_PARAGRAPH = 5
_DASHES = ("-", "--", "–", "—")
_RUNS_ON = re.compile(r"[.?!…:]\W*$")


class Sentence(NamedTuple):
    """A sentence as it is written, and its tokens as they are spelled there."""

    text: str
    tokens: list[str]


class _Style(NamedTuple):
    """How a language is set.

    Attributes:
        quotes: The opening and the closing mark.
        inside: The space inside those, and before `;`, `:`, `?`, `!` and `%`.
        spellings: The printed forms of a treebank's tokens.
        joined: A pattern for two tokens, with a space between them, that are printed with none.
        hugs: Whether a dash stands against the remark that it sets off, as a bracket does.
    """

    quotes: str = '""'
    inside: str = ""
    spellings: tuple[tuple[str, str], ...] = ()
    joined: str = "(?!)"
    hugs: bool = False


_STYLES = {
    "es": _Style("«»", "", (("-", "—"),), hugs=True),
    "fr": _Style("«»", "\u202f", (("-", "–"),), r"\w+[’-] .+|.*\w -[^\W\d].*|.+ /|/ .+"),
    "nl": _Style("“”", "", (("-", "–"),), ".+ /|/ .+"),
    "is": _Style("„“", "", (), r".*\d\.? [-–—]|.+ /|/ .+"),
    "id": _Style("“”", "", (("--", "—"),), r".+ (?:[-—/]|nya|lah)|[-—/$] .+|.*\w [km]u"),
}


def paragraphs(sentences: Iterable[Sequence[str]], language: str) -> Iterator[list[Sentence]]:
    """Five sentences each, but one with no final mark ends a paragraph, and a dash starts one."""
    paragraph: list[Sentence] = []
    for words in filter(None, sentences):
        if paragraph and (
            len(paragraph) == _SENTENCES_PER_PARAGRAPH
            or words[0] in _DASHES
            or not _RUNS_ON.search(paragraph[-1].text)
        ):
            yield paragraph
            paragraph = []
        paragraph.append(typeset(words, language))
    if paragraph:
        yield paragraph


def typeset(words: Sequence[str], language: str) -> Sentence:
    """One sentence, with the language's quotes, apostrophes, dashes and spaces.

    >>> typeset(["¿", "Dijo", '"', "no", '"', "?"], "es").text
    '¿Dijo «no»?'
    """
    style = _STYLES.get(language, _Style())
    plain = [*map(plain_spelling, words)]
    opens = _sides(plain, '"') | _sides(plain, "'") | (_sides(plain, "-") if style.hugs else {})
    pairs, spellings = {'"': style.quotes, "'": "‘’"}, dict(style.spellings) | {"...": "…"}
    tokens = [
        pairs[word][not opens[at]] if word in pairs else spellings.get(word, word).replace("'", "’")
        for at, word in enumerate(plain)
    ]
    text = tokens[0]
    for at, token in enumerate(tokens[1:], 1):
        before = tokens[at - 1]
        is_range = before in _DASHES and token[0].isdigit() and text[-2:-1] not in ("", " ")
        if opens.get(at - 1) or opens.get(at) is False:
            is_quote = (plain[at - 1] if opens.get(at - 1) else plain[at]) == '"'
            space = style.inside * is_quote
        elif re.fullmatch("[;:%]|[?!]+", token) and before != "(":
            space = style.inside
        elif re.fullmatch(r"[.,…)\]}]+", token) or before in ("(", "[", "{", "¿", "¡") or is_range:
            space = ""
        elif before.isdigit() and re.fullmatch(r"\d{3}", token):  # Thousands.
            space = style.inside or " "
        else:
            space = "" if re.fullmatch(style.joined, f"{before} {token}") else " "
        text += space + token
    return Sentence(text, tokens)


def treebank_spellings(sentences: Iterable[Sequence[str]], language: str) -> dict[str, str]:
    """The treebank's word for each token that `typeset` prints otherwise."""
    pairs = (
        pair
        for words in filter(None, sentences)
        for pair in zip(typeset(words, language).tokens, words, strict=True)
    )
    return {printed: word for printed, word in pairs if printed != word}


def _sides(words: Sequence[str], mark: str) -> dict[int, bool]:
    """Whether each use of a mark opens or closes. Its partner may be in another sentence."""
    places = [at for at, word in enumerate(words) if word == mark]
    opens: dict[int, bool] = {}
    is_open = False
    for number, at in enumerate(places):
        if mark == "-" and at - 1 in opens:  # A dash that was typed as two hyphens.
            opens[at] = opens[at - 1]
            continue
        is_unpaired = len(places) % 2 == 1 and number == 0 and at > 0
        ends_clause = at + 1 == len(words) or words[at + 1] in ",.;:?!" or words[at - 1] in ",.?!"
        opens[at] = not (is_open or (is_unpaired and ends_clause))
        # The dash that starts a speech has no partner.
        is_open = opens[at] and (mark != "-" or at > 0)
    return opens
