"""The bundled models of other languages than English, from raw text to trees."""

import json
import re

import pytest
from build_languages import LANGUAGES

from parser import Parser, evaluate, list_models
from parser.io.storage import BUNDLED
from parser.trees import read_trees
from tests.support import REPOSITORY, SHARED

pytest.importorskip("transformers")

# A paragraph, its number of sentences, and some model-labelled phrases by their text in it.
PARAGRAPHS = {
    "es": (
        "El Sr. García vendió la casa del pueblo. ¿Quién compró los muebles?",
        2,
        {"sn-SUJ": ["El Sr. García", "Quién"], "sn-CD": ["la casa del pueblo", "los muebles"]},
    ),
    "fr": (
        "L’enfant de M. Dupont a lu le livre. Il dit qu’elle habite à Paris.",
        2,
        {
            "NP-SUJ": ["L’enfant de M. Dupont"],
            "VN": ["a lu"],
            "Ssub-OBJ": ["qu’elle habite à Paris"],
        },
    ),
    "id": (
        "Dr. Budi membeli sebuah buku. Adiknya tinggal di Jakarta.",
        2,
        {"NP": ["Dr. Budi", "Adiknya"], "VP": ["membeli sebuah buku", "tinggal di Jakarta"]},
    ),
    "is": (
        "Gamli maðurinn keypti nýjan bíl 3. maí. Hún býr t.d. í Reykjavík.",
        2,
        {"NP-SUBJ": ["Gamli maðurinn", "Hún"], "NP-OBJ": ["nýjan bíl"]},
    ),
    "nl": (
        "De oude man heeft twee auto’s gekocht. Dhr. Jansen zegt dat hij morgen komt.",
        2,
        {"NP-OBJ1": ["twee auto’s"], "CP-VC": ["dat hij morgen komt"], "NP-SU": ["De oude man"]},
    ),
}


@pytest.mark.usefixtures("network")
@pytest.mark.parametrize("code", LANGUAGES)
def test_a_model_parses_its_language(code):
    parser = Parser.load(f"{code}-base", device="cpu")
    text, count, expected = PARAGRAPHS[code]
    results = list(parser.predict_text(text, function_tags=code != "id"))
    found = {(x.label, text[x.start_char : x.end_char]) for each in results for x in each.phrases()}
    assert len(results) == count
    assert found >= {(label, words) for label, each in expected.items() for words in each}
    for dev in (SHARED / "data" / LANGUAGES[code].folder).glob("dev.mrg*"):
        assert evaluate(list(read_trees(dev))[::25][:16], parser).f1 > 84


@pytest.mark.parametrize("code", LANGUAGES)
def test_a_model_is_small_and_the_manual_has_its_score(code):
    (model,) = (x for x in list_models() if x.language == code)
    assert model.size < 4e6
    config = json.loads((BUNDLED / model.name / "model.json").read_bytes())["config"]
    assert config["score"]["punctuation"] == LANGUAGES[code].punctuation
    manual = (REPOSITORY / "docs" / "languages.md").read_text("utf-8")
    assert re.search(rf"^\| `{model.name}` \|.* \| {model.f1:.1f} \|", manual, re.MULTILINE)
