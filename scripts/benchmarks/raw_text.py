"""The time of splitting and tokenising raw text, beside that of parsing it."""

from collections import deque
from collections.abc import Callable

from benchmarks.measuring import in_turns
from parser import Parser
from parser.report.tables import markdown_table
from parser.text.classifier import analyse
from parser.text.splitting import stream_sentences, tokenize
from splitter.gold import as_text, read_gold


def splitting(gold: str) -> str:
    """Time the text of a CoNLL-U file or a treebank, as paragraphs and hard-wrapped."""
    paragraphs, model = read_gold(gold), Parser.load("en-small")

    def split(lines: list[str]) -> list[list[str]]:
        analyse.cache_clear()  # Real text is not read twice.
        return [tokenize(sentence.text) for sentence in stream_sentences(lines)]

    plain, wrapped = (as_text(paragraphs, width).splitlines(True) for width in (None, 72))
    sentences = split(plain)
    words = sum(map(len, sentences))
    calls: dict[str, Callable[[], object]] = {
        "Parsing with en-small": lambda: deque(model.parse_many(sentences), 0),
        "Splitting and tokenising": lambda: split(plain),
        "The same, hard-wrapped": lambda: split(wrapped),
    }
    for call in calls.values():
        call()
    times = in_turns(calls)
    parsing = times["Parsing with en-small"]
    rows = [[name, f"{words / x:,.0f}", f"{x / parsing:.1%}"] for name, x in times.items()]
    table = markdown_table([["Step", "Tokens per second", "Share of the parsing time"], *rows])
    return f"## Raw text\n\n{len(sentences):,} sentences with {words:,} tokens.\n\n{table}"
