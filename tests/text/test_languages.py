import json
import re
import unicodedata
import warnings
from pathlib import Path

import pytest

from parser import Parser, Tree, evaluate
from parser.evaluation.typography import paragraphs, typeset
from parser.models.configs import load_config
from parser.models.registry import model_class
from parser.text.spelling import respelled
from parser.text.splitting import read_tokens, stream_sentences, tokenize
from parser.trees.constraints import PartialTree

CASES = Path(__file__).with_name("languages.txt").read_text("utf-8").strip().split("\n\n")[1:]
TEXT = "M. Roy a-t-il vu l’«\xa0eau\xa0» cf. Paris ? Oui."
WORDS = [
    ["M.", "Roy", "a", "-t-il", "vu", "l’", "«", "eau", "»", "cf.", "Paris", "?"],
    ["Oui", "."],
]


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize("case", CASES, ids=[case[:24] for case in CASES])
def test_sentences_and_tokens(case, form):
    first, *expected = case.splitlines()
    language, text = first.replace("⏎", "\n").replace("~", "\xa0").split(" ", 1)
    text, found = unicodedata.normalize(form, text), []
    for sentence, offset, _ in stream_sentences([text], language):
        words, spans, plain = read_tokens(sentence, language=language)
        found.append(" ".join(respelled(plain, language)))
        for word, (start, end) in zip(words, spans, strict=True):
            written = text[offset + start : offset + end]
            assert word in (written, written.replace("\n", ""), written.replace("-\n", ""))
    assert found == expected


@pytest.mark.parametrize(
    ("language", "kept", "lost"),
    [
        ("fr", "porte-parole grand-mère sous-préfet", "porte-feuille gran-diose"),
        ("fr", "dit-on est-ce", "dés-ordre vil-le"),
        ("fr", "contre-indiqué sapeurs-pompiers CD-ROM", "contre-dire sous-crire AN-NEXE"),
        ("es", "hispano-argentino dador-aceptor", "nos-otros cami-no"),
        ("nl", "tv-show minister-president", "hoofd-artikel"),
        ("cs", "ČT-sport", "pr-vní"),
    ],
)
def test_a_hyphen_at_a_line_end(language, kept, lost):
    for words, hyphen in (kept, "-"), (lost, ""):
        for word in words.split():
            found = tokenize(word.replace("-", "-\n"), language=language)
            assert "".join(found) == word.replace("-", hyphen)


def test_a_hanging_hyphen_stays_under_neutral_rules():
    assert tokenize("Ein-\nund Ausgang", language="de") == ["Ein-", "und", "Ausgang"]


def test_only_neutral_rules_follow_the_models_hyphens():
    assert tokenize("Jean-Paul", True, "es") == tokenize("Jean-Paul", False, "de") == ["Jean-Paul"]
    assert tokenize("Jean-Paul", True, "de") == ["Jean", "-", "Paul"]


def test_a_prefix_may_end_in_an_abbreviation():
    assert read_tokens("Vino J.", is_prefix=True, language="es").words == ["Vino", "J."]
    assert read_tokens("Vino Ana.", is_prefix=True, language="es").words == ["Vino", "Ana", "."]


@pytest.mark.parametrize("language", ["fr", "nl", "id"])
@pytest.mark.parametrize("unit", ["a", "a.", "-le", "'s-", "1.", "nya", '." '])
def test_long_runs_are_kept(unit, language):
    """A pattern that took quadratic time would make this slow."""
    text = "So" + unit * (6_000 // len(unit)) + "x"
    found = stream_sentences([text], language)
    tokens = [token for each in found for token in tokenize(each.text, language=language)]
    assert "".join(tokens) == re.sub(r"\s", "", text)


@pytest.mark.parametrize(
    ("language", "words", "text"),
    [
        ("fr", 'A -t-il l\' " ex- roi " à 20 000 ?', "A-t-il l’«~ex-roi~» à 20~000~?"),
        ("es", "- ¿ Sí ? - dijo - ...", "—¿Sí? —dijo—…"),
        ("nl", "Zo'n dag , \" zei hij - ja .", "Zo’n dag,” zei hij – ja."),
        ("is", "Vann 2 – 1 -LRB- 3. maí -RRB- .", "Vann 2–1 (3. maí)."),
        ("id", "Anak - anak nya -- 5 % .", "Anak-anaknya—5%."),
    ],
)
def test_words_are_typeset_as_the_language_is_printed(language, words, text):
    assert typeset(words.split(), language).text == text.replace("~", "\u202f")


def test_rebuilt_paragraphs():
    sentences = [["Titre"], *[["Oui", "."]] * 6, ["-", "Non", "."]]
    assert [len(each) for each in paragraphs(sentences, "fr")] == [1, 5, 1, 1]


@pytest.fixture(scope="module")
def french(model_folder):
    return Parser.load(model_folder, overrides={"text.language": "fr"})


def test_a_parser_reads_text_in_its_language(french):
    found = list(french.predict_text(TEXT))
    assert [each.tree.words for each in found] == WORDS
    assert [[TEXT[start:end] for start, end in each.offsets] for each in found] == WORDS
    assert [tree.words for tree in next(french.pipe([TEXT])).trees] == WORDS
    typed = french.predict(["M.", "Roy", "a", "-t-il", "vu", "l'", '"', "eau", '"', *WORDS[0][9:]])
    assert found[0].confidence == pytest.approx(typed.confidence, rel=1e-3)
    with warnings.catch_warnings(action="error"):  # English rules would see two sentences.
        assert french.parse("Voir MM. Roy et Blanc.").words[1] == "MM."


def test_given_tokens_are_read_in_the_treebanks_spelling(french, monkeypatch):
    given, typed = ["«", "cœur", "»", "…"], ['"', "coeur", '"', "..."]
    assert (french.chart(given).labelled == french.chart(typed).labelled).all()
    assert french.tree_crf([given])[0].marginals.equal(french.tree_crf([typed])[0].marginals)
    read, encoder = [], french._model.encoder
    collate = encoder.collate
    monkeypatch.setattr(encoder, "collate", lambda batch: read.extend(batch) or collate(batch))
    tree = french.parse(given)
    assert tree.words == given
    assert evaluate([tree], french).f1 == 100
    assert read == [typed, typed]


@pytest.mark.parametrize("preset", ["crf", "pcfg", "neural-pcfg"])
def test_a_model_reads_the_words_that_it_learned_as_they_are(preset):
    tree = Tree.from_string("(TOP (S (P «) (N cœur) (N sœur) (P ») (P ...)))")
    config = load_config(preset, {"text.language": "fr"})
    kind = model_class(config)
    if preset == "neural-pcfg":
        model = kind.for_sentences(config, [tree.words])
    else:
        model = kind.for_trees(config, [tree])
    read = model._as_read(PartialTree(["«", "cœur", "»", "…"], {}))
    assert read.words == ["«", "cœur", "»", "..."]


@pytest.mark.parametrize("kind", ["text", "jsonl"])
def test_the_command_reads_text_in_the_models_language(spanwise, write, model_folder, kind):
    path = write(TEXT if kind == "text" else json.dumps({"text": TEXT}), "input.txt")
    flags = "--set", "text.language=fr", "--input", kind, "--format", "json"
    lines = spanwise("parse", path, "--model", model_folder, *flags).out.splitlines()
    assert [Tree.from_string(json.loads(line)["tree"]).words for line in lines] == WORDS


def test_evaluation_rebuilds_text_in_the_models_language(french):
    gold = Tree.from_string("""(S (NP (D L') (P ") (N eau) (P ")) (V coule) (C -t-elle) (P ?))""")
    found = evaluate([gold, gold], french, align=True).to_dict()["alignment"]
    assert (found["tokens"]["f1"], found["sentences"]["f1"], found["changed"]) == (100, 100, 0)
