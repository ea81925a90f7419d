import pytest
from hypothesis import given
from hypothesis import strategies as st

from parser.text.splitting import (
    split_sentences,
    splits_hyphens,
    stream_sentences,
    token_spans,
    tokenize,
)


def test_offsets_slice_the_original():
    assert token_spans("Rain\n\n  fell.") == [(0, 4), (8, 12), (12, 13)]


def test_clitics_and_quotes_keep_their_spelling():
    expected = ['"', "I", "do", "n’t", ",", '"', "Jo", "'s", "(", "dog", ")", "said", "."]
    assert tokenize('"I don’t," Jo\'s (dog) said.') == expected


def test_addresses_and_initials_stay_whole():
    tokens = ["Mail", "jo@example.org", "or", "https://example.org/?q=1", "in", "the", "U.S."]
    assert tokenize(" ".join(tokens)) == tokens


def test_sentences_do_not_end_at_abbreviations():
    text = "Dr. Lee left. “Why?” Nobody knows."
    assert [s for _, s in split_sentences(text)] == ["Dr. Lee left.", "“Why?”", "Nobody knows."]


PIECES = [*"\"'`“”’ \n\xa0.,(-雨\u200b", "''", "...", "--", "cannot", "n't", "'tis", "a", "Mr."]


@given(st.lists(st.sampled_from(PIECES), max_size=15).map("".join))
def test_tokens_hold_all_but_the_white_space(text):
    tokens = [token for _, sentence in split_sentences(text) for token in tokenize(sentence)]
    assert "".join(tokens) == "".join(text.split())
    assert all(token.split() == [token] for token in tokens)


@pytest.mark.parametrize(
    "sentences",
    [
        ["See No. 5 on p. 3.", "Then stop."],
        ['"Why?" she asked.', "He left the U.S.", "The end came."],
        ["we left at 5.", "so did i.", "I like plan B.", "It works for J. Lee et al. in Fig. 2."],
        ["I ate a fig.", "John did not."],
        ["it broke.", "i want a refund"],
        ["雨停了。", "走吧！"],
    ],
)
def test_sentence_ends(sentences):
    assert [text for _, text in split_sentences(" ".join(sentences))] == sentences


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
