"""Between spaCy's tokens and the sentences and words that a model expects."""

from itertools import pairwise

from spacy.tokens import Doc, Span, Token

from parser.config.schema import Config
from parser.text.languages import DESCRIBED
from parser.text.splitting import read_tokens, stream_sentences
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
    """The tokens of each word, where one that spaCy has cut is whole if the model learned it so."""
    tokens = [token for token in sentence if not token.is_space]
    words: list[list[Token]] = []
    # Of English and of a language with no description, only hyphenated words are known better.
    runs = [tokens] if tokens and language in DESCRIBED else _hyphenated(tokens)
    for run in runs:
        if len(run) < 3 and language not in DESCRIBED:
            words += [[token] for token in run]
            continue
        text = sentence.doc[run[0].i : run[-1].i + 1].text
        spans = read_tokens(text, splits_hyphens, language=language).spans
        inside = {at for start, end in spans for at in range(start + 1, end)}
        for token in run:
            if token.idx - run[0].idx not in inside:
                words.append([])
            words[-1].append(token)
    return words


def _hyphenated(tokens: list[Token]) -> list[list[Token]]:
    """Runs of tokens that hyphens join. Most are one token long."""
    runs = [tokens[:1]] if tokens else []
    for before, token in pairwise(tokens):
        if "-" in (before.text, token.text) and before.idx + len(before) == token.idx:
            runs[-1].append(token)
        else:
            runs.append([token])
    return runs


def hyphen_tag(config: Config) -> str:
    """Only English treebanks have `HYPH`. Elsewhere a hyphen is punctuation, or has no own tag."""
    if not is_other(config.text.language):
        return "HYPH"
    return next(iter(config.score.punctuation.split()), "")


def over_tokens(tree: Tree, words: list[list[Token]], hyphen: str) -> Tree:
    """The parts of a word stand side by side in its place, with its tag."""
    remaining = iter(words)

    def split(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if not node.is_tag:
            return [Tree(node.label, children)]
        if len(word := next(remaining)) == 1:
            return [node]
        return [Tree(hyphen if hyphen and x.text == "-" else node.label, [x.text]) for x in word]

    return rebuild(tree, split)[0]
