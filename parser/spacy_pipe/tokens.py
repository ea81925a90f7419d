"""Between spaCy's tokens and the sentences and words that a model expects."""

from itertools import pairwise

from spacy.tokens import Doc, Span, Token

from parser.config.schema import Config
from parser.text.splitting import conventions_of, read_tokens, stream_sentences
from parser.trees.english_only import is_other
from parser.trees.tree import Tree, rebuild


def sentences(doc: Doc, language: str) -> list[Span]:
    """Where no earlier component has found sentences, ours are used."""
    if not doc.has_annotation("SENT_START"):
        starts = {each.offset for each in stream_sentences(doc.text.splitlines(True), language)}
        first = min(starts, default=0)
        for token in doc[1:]:
            token.is_sent_start = token.idx in starts and token.idx != first
    return list(doc.sents)


def words_of(sentence: Span, splits_hyphens: bool, language: str) -> list[list[Token]]:
    """The tokens of each word, where a hyphenated word is whole if the model learned it so."""
    tokens = [token for token in sentence if not token.is_space]
    runs = [tokens[:1]] if tokens else []
    for before, token in pairwise(tokens):
        if "-" in (before.text, token.text) and before.idx + len(before) == token.idx:
            runs[-1].append(token)
        else:
            runs.append([token])
    words: list[list[Token]] = []
    for run in runs:
        if len(run) < 3:
            words += [[token] for token in run]
            continue
        text = "".join(token.text for token in run)
        spans = read_tokens(text, splits_hyphens, language=language).spans
        starts = {0, *(start for start, _ in spans)}
        for token in run:
            if token.idx - run[0].idx in starts:
                words.append([])
            words[-1].append(token)
    return words


def as_read(words: list[list[Token]], language: str) -> list[str] | None:
    """The words as the language's treebank spells them. None where models read them as given."""
    if not (own := conventions_of(language)):
        return None
    return [own.spelling("".join(token.text for token in word)) for word in words]


def hyphen_tag(config: Config) -> str:
    """Only English treebanks have `HYPH`. Elsewhere a hyphen is punctuation, or has no own tag."""
    if not is_other(config.text.language):
        return "HYPH"
    return next(iter(config.score.punctuation.split()), "")


def over_tokens(tree: Tree, words: list[list[Token]], hyphen: str) -> Tree:
    """The parts of a hyphenated word stand side by side in its place, with its tag."""
    remaining = iter(words)

    def split(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if not node.is_tag:
            return [Tree(node.label, children)]
        if len(word := next(remaining)) == 1:
            return [node]
        return [Tree(hyphen if hyphen and x.text == "-" else node.label, [x.text]) for x in word]

    return rebuild(tree, split)[0]
