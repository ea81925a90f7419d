"""What depends on a model's language: refusing English rules, and the notice of a wrong text."""

import json
import pickle
import re
import shutil

import pytest

import parser
from parser import InputError, Parser, Tree
from parser.datasets.splits import Sources
from parser.inference import workers, wrong_language
from parser.inference.inputs import Tokenizer
from parser.inference.wrong_language import other_language
from parser.io import storage
from parser.io.files import read_lines
from parser.io.languages import LANGUAGES
from parser.io.storage import MODEL
from parser.models.configs import load_config
from parser.training.pipeline import read_data
from parser.trees.english_only import language_of_tags
from parser.trees.function_tags import function_tags
from parser.trees.transforms.cleaning import category
from tests.support import DEV, REPOSITORY, SHARED, needs_shared

TREES = {
    "Spanish": "(sentence (sn-SUJ (grup.nom (np Ana))) (grup.verb (vmi sale)) (f .))",
    "French": "(SENT (NP-SUJ (DET Le) (NC chat)) (VN (V dort)) (PONCT .))",
    "Dutch": "(SENT (SMAIN (NP-SU (LID De) (N kat)) (WW slaapt)) (LET .))",
    "Icelandic": "(S0 (S-MAIN (IP (NP-SUBJ (no Kötturinn)) (VP (so sefur)))) (grm .))",
    "Indonesian": "(S (NP (NNO Kucing) (ART itu)) (VP (VBI tidur)) (PUN .))",
}
TEXTS = {
    "en": "The old dog sleeps by the fire every night, and nobody in the house dares to wake him.",
    "es": "El perro viejo duerme junto al fuego todas las noches, y nadie quiere despertarlo.",
    "fr": "Le vieux chien dort près du feu tous les soirs, et personne ne veut le réveiller.",
    "nl": "De oude hond slaapt elke avond bij het vuur, en niemand in huis wil hem wakker maken.",
    "is": "Gamli hundurinn sefur við eldinn á hverju kvöldi og enginn í húsinu vill vekja hann.",
    "id": "Anjing tua itu tidur di dekat api setiap malam, dan tidak ada yang mau membangunkannya.",
    "de": "Der alte Hund schläft jeden Abend, und niemand will ihn wecken, weil er so müde ist.",
    "zh": "那只老狗每天晚上都睡在火炉旁边，家里没有人愿意把它叫醒",
}
TREEBANKS = {
    "es": "es-ancora", "fr": "fr-sequoia", "id": "icon", "is": "is-greynir", "nl": "nl-alpino"
}  # fmt: skip


@pytest.fixture(scope="module")
def bundled(model_folder, tmp_path_factory):
    """The toy model, as the bundled models of two languages."""
    root = tmp_path_factory.mktemp("bundled")
    for name in ("en-small", "es-base"):
        saved = MODEL.load(shutil.copytree(model_folder, root / name))
        saved.data["config"]["text"]["language"] = name[:2]
        saved.data["config"]["score"]["punctuation"] = "f" * (name == "es-base")
        MODEL.save(root / name, saved)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage, "BUNDLED", root)
        yield


def tokens(text):
    return [re.findall(r"\w+|\S", text)]


@pytest.mark.parametrize(
    ("command", "rules"),
    [
        ("parse TEXT --format conllu", "Collins' head rules"),
        ("evaluate GOLD --dependencies", "Collins' head rules"),
        ("evaluate GOLD --errors", "the kinds of --errors"),
        ("complexity TEXT", "the measures of complexity"),
    ],
)
def test_english_rules_refuse_a_model_of_another_language(bundled, spanwise, write, command, rules):
    files = {"TEXT": write("Hola.", "a.txt"), "GOLD": DEV}
    result = spanwise(*(files.get(x, x) for x in command.split()), "--model", "es-base")
    assert (result.code, result.out) == (2, "")
    assert f"{rules} are for English only, and this model is for Spanish" in result.err


@pytest.mark.parametrize("command", ["parse --format conllu", "complexity"])
def test_that_does_not_wait_for_the_encoder(bundled, spanwise, write, monkeypatch, command):
    monkeypatch.delattr("parser.models.folder.load_model")
    result = spanwise(*command.split(), write("Hola.", "a.txt"), "--model", "es-base")
    assert "for English only" in result.err


@pytest.mark.parametrize("tags", ["at nn cc cs rn", "TO0 VBI AJ0 PUN"], ids=["Brown", "BNC"])
def test_other_english_tags_are_not_foreign(tags):
    assert language_of_tags(tags.split()) == ""


@pytest.mark.parametrize("language", TREES)
def test_english_rules_refuse_the_trees_of_those_models(language, spanwise, write):
    path, rules = write(TREES[language]), write("* right", "heads.txt")
    script = write("__ <# (!HEAD=head < __)\n\nrelabel head HEAD\n", "script.txt")
    cause = f"for English only, and these trees have the tags of the {language} treebank"
    for command in [
        ("treebank", "convert", path, "--format", "conllu"),
        ("treebank", "search", "__ <# __", path),
        ("treebank", "edit", script, path),
        ("evaluate", path, path, "--dependencies"),
    ]:
        assert cause in spanwise(*command).err
        assert spanwise(*command, "--heads", rules).code == 0
    for command in [("evaluate", path, path, "--errors"), ("complexity", path)]:
        result = spanwise(*command)
        assert result.code == 2
        assert cause in result.err


def test_your_own_head_rules_serve_any_model(bundled, write):
    spanish = Parser.load("es-base")
    with pytest.raises(InputError, match="Collins' head rules are for English only"):
        spanish.dependencies("a b c")
    assert spanish.dependencies("a b c", heads=write("* right")).heads[-1] == 0


def test_a_report_leaves_out_the_kinds_of_errors(tmp_path):
    gold = Tree.from_string(TREES["French"])
    guess = Tree.from_string("(SENT (DET Le) (NP (NC chat) (V dort)) (PONCT .))")
    result = parser.evaluate([gold], [guess], report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "errors" not in result.to_dict()
    assert "Le chat dort" in page
    assert not re.search("kind of error|hopeless", page)


@pytest.mark.parametrize("language", TREES)
def test_a_model_and_its_output_get_one_score_without_punctuation(bundled, language, write):
    gold, model = Tree.from_string(TREES[language]), Parser.load("es-base")
    output = write(str(model.parse(gold.words)))
    direct, from_file = (parser.evaluate([gold], x).to_dict() for x in (model, output))
    for key in ("gold", "predicted", "matched", "tagging_accuracy"):
        assert direct[key] == from_file[key]
    moved = re.sub(r"\)(\)+) (\(\w+ \.\))\)$", r") \2\1)", TREES[language])
    assert moved != TREES[language]
    assert parser.evaluate([gold], [Tree.from_string(moved)]).f1 == 100


@pytest.mark.parametrize("language", TEXTS)
def test_a_language_is_named_only_to_the_model_of_another(language):
    text = [[TEXTS[language]]] if language == "zh" else tokens(TEXTS[language])
    assert other_language(text, language) == ""
    assert other_language(text, "fr" if language == "en" else "en") == language


@pytest.mark.parametrize(
    "text",
    [
        "",
        "El perro duerme.",
        TEXTS["es"] + " " + TEXTS["nl"],
        "Jón Guðmundsson, María José Fernández, Þórunn Egilsdóttir, Jean-Pierre Dubois, " * 9,
        "for item in items: total_price = compute(item[0], rate=default_rate); print(total)\n" * 9,
        "12.5 7,300 0x1f 2024-01-01 \ud800 " * 40,
    ],
    ids=["empty", "short", "mixed", "names", "code", "numbers"],
)
def test_only_plain_cases_are_named(text):
    assert other_language(tokens(text), "nl") == ""


def test_a_short_sentence_in_the_models_language_makes_a_text_mixed():
    spanish = tokens(TEXTS["es"] + " " + TEXTS["es"])
    assert other_language(spanish, "fr") == "es"
    assert other_language(spanish + tokens("Il était déjà parti."), "fr") == ""


def test_a_language_that_the_detector_lacks_or_confuses_gets_no_notice():
    assert other_language(tokens(TEXTS["de"]), "yi") == ""
    assert other_language(tokens(TEXTS["id"]), "ms") == ""


def test_english_does_not_wait_for_the_detector(monkeypatch):
    monkeypatch.delattr(wrong_language, "_detector")
    assert other_language(tokens(TEXTS["en"]), "en") == ""


def test_a_parser_says_it_once_and_parses_all_the_same(bundled, model, caplog):
    english = Parser.load()
    model.parse(TEXTS["es"])  # It states no language.
    english.parse(TEXTS["en"])
    assert not caplog.messages
    assert english.parse(TEXTS["es"]).words[0] == "El"
    list(english.pipe([TEXTS["es"], TEXTS["es"]]))
    (message,) = caplog.messages
    assert re.search("looks like Spanish, but the model is for English.*--model es-base", message)


def test_the_command_says_it_once_with_workers(bundled, spanwise, write, monkeypatch):
    def copying(function, chunks, *_, **__):
        return (pickle.loads(pickle.dumps(function))(chunk) for chunk in chunks)

    monkeypatch.setattr(workers, "in_workers", copying)
    path = write(f"{TEXTS['de']}\n" * 3, "a.txt")
    result = spanwise("parse", path, path, "--workers", 2, "--format", "json")
    assert result.code == 0
    assert json.loads(result.out.splitlines()[0])["words"][0] == "Der"
    assert result.err.count("looks like German") == result.err.count("No bundled model fits") == 1
    assert spanwise("parse", path, "--set", "text.language=de").err == ""


def test_a_late_quotation_is_not_a_text():
    english, spanish = (Tokenizer().read(TEXTS[x], "") for x in ("en", "es"))
    watch = wrong_language.LanguageWatch("en")
    list(watch.watched([[], [english], [spanish]]))
    assert not watch._is_silent
    list(watch.watched([[english], [spanish] * 100]))
    assert watch._is_silent


def test_spacy_gets_the_model_of_its_language(bundled, caplog):
    spacy = pytest.importorskip("spacy")
    nlp = spacy.blank("es")
    assert nlp.add_pipe("spanwise").parser.language == "es"
    parts = spacy.tokens.Doc(nlp.vocab, ["teórico", "-", "práctico"], [False] * 3)
    assert nlp(parts)[1].tag_ == "f"
    assert [x.text for x in nlp("¿Viene el Sr. Gil? Sí.").sents] == ["¿Viene el Sr. Gil?", "Sí."]
    assert not caplog.messages
    nlp(TEXTS["en"])
    assert "--model en-small" in caplog.text
    assert spacy.blank("xx").add_pipe("spanwise").parser.language == "en"
    with pytest.raises(InputError, match="no bundled model is for Finnish"):
        spacy.blank("fi").add_pipe("spanwise")


def test_spacys_tokens_are_read_as_the_treebanks_words(model_folder, monkeypatch):
    spacy = pytest.importorskip("spacy")
    from spanwise.spacy import SpanwiseComponent

    icelandic, read = Parser.load(model_folder, overrides={"text.language": "is"}), []
    encoder = icelandic._model.encoder
    collate = encoder.collate
    monkeypatch.setattr(encoder, "collate", lambda batch: read.extend(batch) or collate(batch))
    doc = SpanwiseComponent(icelandic)(spacy.blank("is")("Hann kom t.d. 3. maí „heim“."))
    assert read == [["Hann", "kom", "t.d.", "3.", "maí", '"', "heim", '"', "."]]
    assert len(doc) == 11
    assert doc[:]._.parse_tree.words == [token.text for token in doc]


@needs_shared
@pytest.mark.parametrize("language", TREEBANKS)
def test_the_manual_explains_every_label_and_tag(language):
    page = (REPOSITORY / "docs" / "languages.md").read_text("utf-8")
    section = page.partition(f"### {LANGUAGES[language]}\n")[2].partition("\n#")[0]
    (path,) = (SHARED / "data" / TREEBANKS[language]).glob("train.mrg*")
    text = "\n".join(read_lines(path))
    tags = set(re.findall(r"\((\S+) [^(]", text))
    labels = set(re.findall(r"\((\S+) (?=\()", text)) - {"TOP"}
    names = tags | {x for label in labels for x in (category(label), *function_tags(label))}
    assert len(names) > 40
    assert not names - set(re.findall(r"`(\S+?)`", section))
    assert language_of_tags(tags) == language
    assert "PRT" not in names  # Scoring takes it for ADVP.


def test_training_and_scoring_notice_another_language(bundled, caplog):
    gold = Tree("S", [Tree("NN", word) for word in tokens(TEXTS["fr"])[0]])
    parser.evaluate([gold], model="en-small")
    assert "looks like French, but the model is for English" in caplog.text
    config = load_config("fine-tune", {"train.init": "en-small"})
    read_data(Sources({"train": [gold], "dev": [Tree.from_string(TREES["French"])]}), config)
    assert "give --set text.language=fr" in caplog.text
