import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parser.text.cleaning import Cleaner
from parser.text.splitting import (
    read_tokens,
    splits_hyphens,
    stream_sentences,
    tokenize,
)


def sentences_of(text):
    return [sentence.text for sentence in stream_sentences([text])]


def test_offsets_slice_the_original():
    assert read_tokens("Rain\n\n  fell.").spans == [(0, 4), (8, 12), (12, 13)]


def test_clitics_and_quotes_keep_their_spelling():
    expected = ['"', "I", "do", "n’t", ",", '"', "Jo", "'s", "(", "dog", ")", "said", "."]
    assert tokenize('"I don’t," Jo\'s (dog) said.') == expected


def test_addresses_and_initials_stay_whole():
    tokens = ["Mail", "jo@example.org", "or", "https://example.org/?q=1", "in", "the", "U.S."]
    assert tokenize(" ".join(tokens)) == tokens


@pytest.mark.parametrize(
    "sentences",
    [
        ["Dr. Lee left.", "“Why?”", "Nobody knows."],
        ["See No. 5 on p. 3.", "Then stop."],
        ['"Why?" she asked.', "He left the U.S.", "The end came."],
        ["we left at 5.", "so did i.", "I like plan B.", "It works for J. Lee et al. in Fig. 2."],
        ["I ate a fig.", "John did not."],
        ["it broke.", "i want a refund"],
        ["雨停了。", "走吧！"],
    ],
)
def test_sentence_ends(sentences):
    assert sentences_of(" ".join(sentences)) == sentences


def test_hyphens_follow_the_training_data():
    text = "A well-known e-mail—AT&T’s—cost £5 :)"
    assert " ".join(tokenize(text)) == "A well-known e-mail — AT&T ’s — cost £ 5 :)"
    assert tokenize(text, hyphens=True)[1:5] == ["well", "-", "known", "e-mail"]
    assert (splits_hyphens([["a", "-", "b"]]), splits_hyphens([["a-b", "--"]])) == (True, False)


def test_a_long_paragraph_streams_with_its_offsets_and_lines(monkeypatch):
    text = "\n" + "Dr. Lee\nleft early. It rained.\n" * 30
    whole = list(stream_sentences(text.splitlines(True)))
    monkeypatch.setattr("parser.text.splitting._BUFFER", 70)
    assert list(stream_sentences(text.splitlines(True))) == whole
    assert (len(whole), whole[-1]) == (60, ("It rained.", len(text) - 11, 61))


# One text on each line. "⏎" stands for a line end, and "¦" for the end of a sentence.
TEXTS = Path(__file__).with_name("sentences.txt").read_text("utf-8").replace("⏎", "\0").split("\n")
TEXTS = [text.replace("\0", "\n") for text in TEXTS if text]


@pytest.mark.parametrize("marked", TEXTS, ids=lambda text: text[:30])
def test_kinds_of_text_with_any_line_end(marked):
    for line_end in ("\n", "\r\n", "\r"):
        text = marked.replace("\n", line_end)
        assert sentences_of(text.replace("¦", "")) == [x.strip() for x in text.split("¦")]


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("1. Wash the cups.", "1. Wash the cups ."),
        ("2.Dry them.", "2. Dry them ."),
        ("From Eq. 7 on Mill Rd. in town.", "From Eq. 7 on Mill Rd. in town ."),
        ("(Acme Inc.), pens etc., Acme Inc.'s", "( Acme Inc. ) , pens etc. , Acme Inc. 's"),
        ("It opened in 1911.[4]", "It opened in 1911 . [ 4 ]"),
        ("It rained. The dog slept. :)", "It rained . The dog slept . :)"),
        ("That was great😀", "That was great 😀"),
        ("us👨‍👩‍👧‍👦👍🏽🇳🇴🇸🇪ok❤️1️⃣!", "us 👨‍👩‍👧‍👦 👍🏽 🇳🇴 🇸🇪 ok ❤️ 1️⃣ !"),
        ("the '80s, ’90s and '05", "the '80s , ’90s and '05"),
        ("'42' 'hello' 'em dogs' 'tis", "' 42 ' ' hello ' 'em dogs ' 't is"),
        ("(https://example.org/wiki/Bass_(fish)).", "( https://example.org/wiki/Bass_(fish) ) ."),
        (
            "[a](http://b.org/c-d?e=f,g), www.a-b.org!",
            "[ a ] ( http://b.org/c-d?e=f,g ) , www.a-b.org !",
        ),
        (
            "@river_otter's #birding, #1 jo-b@ex-ample.org.",
            "@river_otter 's #birding , # 1 jo-b@ex-ample.org .",
        ),
        ("C#, F#, C++ and .NET.", "C# , F# , C++ and .NET ."),
        ("shouldn't've cannot dont O'Neil's", "should n't 've can not do nt O'Neil 's"),
        ("US$5, $1,000.50, -5% at 3:30pm", "US$ 5 , $ 1,000.50 , -5 % at 3:30 pm"),
        ("**so** _good_... really?!", "** so ** _ good _ ... really ?!"),
        ("call 555-123-4567 by 1/2/2020", "call 555-123-4567 by 1/2/2020"),
        ("नमस्ते cafe\u0301 雨停了，走吧！", "नमस्ते cafe\u0301 雨停了 ， 走吧 ！"),
    ],
)
@pytest.mark.parametrize("hyphens", [False, True])
def test_kinds_of_tokens(text, tokens, hyphens):
    assert tokenize(text, hyphens) == tokens.split()


def test_slashes_go_with_hyphens():
    assert (tokenize("and/or"), tokenize("and/or", True)) == (["and/or"], ["and", "/", "or"])


FRAGMENTS = [
    *"\"'`“”’ \n\xa0.,(-雨\u200b\xad\x0c\u2029\u0301ﬁ´！",
    *["''", "...", "--", "cannot", "n't", "'tis", "a", "Mr.", "recom-\n", "mended", "safe.12 "],
    *["&amp;", "&#39;", " the\n\n", "\n\n\x0c", "safe.1, 2"],
    *"。？>#…😀_/@:[]²\r\t\u2028\ufe0f",
    *["\n", "\n", " ", " ", "\r\n", "\n\n", "\n> ", "\n- ", "\n1. ", "\n---", "[4]", ". ", '?" '],
    *["The", "Anna", "asked", "six", "U.S.", "PM ", "http://a", "word " * 15, " " * 130, "x" * 130],
    *["« ", " »", "„", "¿", ",,", "l’", "-t-il", "rumahnya", "3. ", "'s ", "etc.", "—", " en "],
]
LANGUAGES = ["es", "fr", "nl", "is", "id", "de"]
UNSEEN = r"\s\u200b\xad\ufe0f"
texts = st.lists(st.sampled_from(FRAGMENTS), max_size=30).map("".join)


@pytest.mark.parametrize("english", [True, False])
@settings(max_examples=200, derandomize=True, deadline=None)
@given(text=texts, size=st.integers(1, 150), hyphens=st.booleans(), choice=st.integers(0, 5))
def test_any_pieces_give_the_same_sentences_with_exact_offsets(
    english, text, size, hyphens, choice
):
    language = "en" if english else LANGUAGES[choice]
    found = list(stream_sentences([text], language))
    pieces = [text[at : at + size] for at in range(0, len(text), size)]
    assert list(stream_sentences(pieces, language)) == found
    assert list(stream_sentences(text.splitlines(True), language)) == found
    covered = set()
    for sentence, offset, line in found:
        assert sentence == sentence.strip() == text[offset : offset + len(sentence)] != ""
        assert line == text.count("\n", 0, offset) + 1
        words, spans, plain = read_tokens(sentence, hyphens, language=language)
        assert len(words) == len(plain) > 0
        assert all(a[1] <= b[0] for a, b in pairwise(spans))
        for word, (start, end) in zip(words, spans, strict=True):
            assert word.split() == [word]
            # Between a word's characters lie only invisible ones, and breaks.
            assert re.fullmatch(f"[-{UNSEEN}]*".join(map(re.escape, word)), sentence[start:end])
            covered.update(range(offset + start, offset + end))
    left_out = "".join(x for at, x in enumerate(text) if at not in covered)
    assert re.fullmatch(f"[{UNSEEN}]*", left_out)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*FRAGMENTS, *"‘é–¡\x7f"]), max_size=4).map("".join))
def test_the_short_cut_for_clean_text_changes_nothing(text):
    expected = Cleaner().clean(text)
    with mock.patch("parser.text.cleaning.is_clean", return_value=False):
        assert Cleaner().clean(text) == expected


def test_real_text_gives_the_same_sentences_character_by_character():
    text = "\n".join(TEXTS).replace("¦", "")
    assert list(stream_sentences(text)) == list(stream_sentences([text]))


def test_the_short_cut_for_plain_ends_changes_nothing(monkeypatch):
    text = " ".join(TEXTS).replace("¦", "")
    expected = sentences_of(text)
    monkeypatch.setattr("parser.text.english_scanner._is_plain_end", lambda *_: False)
    assert sentences_of(text) == expected


@pytest.mark.parametrize(
    "lines",
    [
        ["It rained.\n", "\n"],
        ["It rained. We left\n"],
        ["It rained.\n", "We left.\n"],
        ["It rained. We left to-\n", "gether.\n"],
    ],
)
def test_a_sentence_comes_out_before_more_is_read(lines):
    def open_pipe():
        yield from lines
        pytest.fail("read on")

    assert next(stream_sentences(open_pipe())).text == "It rained."


def test_text_with_no_marks_is_cut_at_a_line_end(monkeypatch):
    monkeypatch.setattr("parser.text.splitting._BUFFER", 100)
    found = list(stream_sentences(["and on it goes\n"] * 70))
    assert {b.line - a.line for a, b in pairwise(found)} == {7}


@pytest.mark.parametrize(
    "unit",
    [".", "a.", "a-", "'", "[1]", "(", " ", "1,", "_", "http://(", "😀‍", "a.1 A", "！", "\u0301"],
)
def test_long_runs_are_kept(unit):
    """A pattern that took quadratic time would make this hang."""
    text = "So" + unit * (100_000 // len(unit)) + "x"
    tokens = [token for sentence in sentences_of(text) for token in tokenize(sentence, True)]
    assert "".join(tokens) == re.sub(r"\s", "", text)


def test_splitting_imports_no_large_library():
    code = (
        "import sys; from parser.text.splitting import *;"
        "tokenize(next(stream_sentences(['Hi, Dr. Lee.'])).text); print(*sys.modules)"
    )
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"nltk", "numpy", "torch"} & set(imported)
