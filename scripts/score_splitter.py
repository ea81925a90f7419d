"""Score the splitting of raw text against gold sentences and tokens. See docs/raw-text.md."""

import argparse
from collections.abc import Sequence

from parser.report.tables import markdown_table
from splitter.gold import read_gold
from splitter.scoring import score

_WIDTH = 72


def main(argv: Sequence[str] | None = None) -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("gold", nargs="+", help="CoNLL-U files, or trees in brackets")
    arguments.add_argument("--by-genre", action="store_true", help="add a row for each genre")
    arguments.add_argument("--language", default="en", help="its ISO 639-1 code")
    options = arguments.parse_args(argv)
    rows = [["Text", "Sentence F1", "Hard-wrapped", "Token F1"]]
    for path in options.gold:
        paragraphs = read_gold(path, options.language)
        parts = {path: paragraphs}
        if options.by_genre:
            for genre in sorted({paragraph.genre for paragraph in paragraphs} - {""}):
                parts[genre] = [x for x in paragraphs if x.genre == genre]
        for name, part in parts.items():
            plain, wrapped = (score(part, width, options.language) for width in (None, _WIDTH))
            rows.append(
                [name, *(f"{x:.1f}" for x in (plain.sentences, wrapped.sentences, plain.tokens))]
            )
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
