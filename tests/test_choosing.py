"""`spanwise models`, and the credit and terms that a bundled model carries."""

import json
import shutil
import sys
import tomllib

import pytest

import parser
from cards import SOURCES, add_card
from parser import InputError, list_models
from parser.io import catalog
from parser.io.storage import BUNDLED, MODEL, bundled_names, find_model
from parser.models.configs import load_config
from parser.models.folder import load_to_continue
from tests.support import DEV, REPOSITORY, python


@pytest.mark.parametrize("name", bundled_names())
def test_a_card_is_that_of_the_bundled_weights(name):
    files = catalog.CARD, "model.json"
    card, manifest = (json.loads((BUNDLED / name / x).read_bytes()) for x in files)
    assert card["weights"] == manifest["files"]["weights.safetensors"]["sha256"]
    assert card["language"] == manifest["config"]["text"]["language"] == name[:2]
    assert (card["credit"], card["terms"]) == SOURCES[name][:2]
    notice = (BUNDLED / name / manifest["files"][catalog.LICENCE]["path"]).read_text("utf-8")
    assert card["credit"] in " ".join(notice.split())
    if "GPL" in card["terms"]:  # These ask for a copy of their text, where others take a link.
        assert "TERMS AND CONDITIONS FOR COPYING" in notice


def test_the_package_states_every_models_terms():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(project["license"].split(" AND ")) == {"MIT", *(x.terms for x in SOURCES.values())}
    rows = (BUNDLED / "README.md").read_text("utf-8").splitlines()
    for name, source in SOURCES.items():
        assert any(f"`{name}`" in row and source.terms in row for row in rows)


def test_listing_needs_no_torch_and_sees_an_empty_cache(tmp_path):
    code = "import sys; sys.modules['torch'] = None; "
    code += "from parser.cli import main; main(['models', '--json'])"
    listed = json.loads(python("-c", code, HF_HUB_CACHE=str(tmp_path), HF_HUB_OFFLINE="1").out)
    here = {x["name"]: x["encoder_is_here"] for x in listed}
    assert here == dict.fromkeys(bundled_names(), False) | {"en-small": None}


def test_the_table_says_what_is_here_and_what_is_missing(spanwise, tmp_path, monkeypatch):
    constants = pytest.importorskip("huggingface_hub.constants")
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    assert "roberta-base, 0.5 GB, to download" in spanwise("models").out
    repository = tmp_path / "models--FacebookAI--roberta-base"
    for file, text in {"refs/main": "a1", "snapshots/a1/model.safetensors": ""}.items():
        (repository / file).parent.mkdir(parents=True)
        (repository / file).write_text(text)
    monkeypatch.setitem(sys.modules, "peft", None)
    shown = spanwise("models").out
    assert "roberta-base, 0.5 GB, already here" in shown
    assert 'pip install "spanwise[transformers]"' in shown
    assert [x.name for x in list_models() if not x.needs_extra] == ["en-small"]


@pytest.mark.parametrize("name", ["en", "English", "en-large", "en_core_web_sm"])
def test_an_unknown_name_gets_the_model_of_its_language(name):
    with pytest.raises(InputError, match=r"models are en-base, en-small.*Did you mean en-small\?"):
        find_model(name)


def test_a_fine_tuned_copy_keeps_the_credit_but_not_the_score(model_folder, tmp_path, write):
    folder = shutil.copytree(model_folder, tmp_path / "fr-base")
    with pytest.raises(ValueError, match="language must be 'fr'"):
        add_card(folder, 91.23, "Sequoia test")
    saved = MODEL.load(folder)
    saved.data["config"]["text"]["language"] = "fr"
    MODEL.save(folder, saved)
    add_card(folder, 91.23, "Sequoia test", write("The whole licence.", "terms.txt"))
    trees, out = list(parser.trees.read_trees(DEV))[:6], tmp_path / "mine"
    settings = {"train.init": folder, "train.epochs": 1}
    run = parser.train("fine-tune", train=trees[:4], dev=trees[4:], out=out, overrides=settings)
    assert run.parser.language == "fr"
    (notice,) = out.glob("licence-*.txt")
    assert "Candito" in notice.read_text()
    assert notice.read_text().endswith("The whole licence.\n")
    page = (out / "README.md").read_text()
    assert notice.name in page
    assert 'language: "fr"' in page
    assert "The dog slept" not in page
    assert not (out / catalog.CARD).exists()


def test_an_encoder_that_is_not_to_be_had_is_named_as_the_cause(spanwise, tmp_path, monkeypatch):
    pytest.importorskip("transformers")
    from huggingface_hub import constants

    from parser.nn.encoder import hub

    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    hub._commit.cache_clear()
    assert "--set encoder.pretrained=FOLDER" in spanwise("parse", DEV, "--model", "fr-base").err
    config = load_config("fine-tune", {"train.init": "fr-base", "encoder.pretrained": "/no/copy"})
    with pytest.raises(InputError, match="'/no/copy': no such folder"):
        load_to_continue(config)


def test_a_model_with_an_encoder_names_the_missing_extra(spanwise, write, monkeypatch):
    for name in ("hub", "pretrained"):
        monkeypatch.delitem(sys.modules, f"parser.nn.encoder.{name}", raising=False)
        monkeypatch.delattr(f"parser.nn.encoder.{name}", raising=False)
    monkeypatch.setitem(sys.modules, "transformers", None)
    result = spanwise("parse", write("Go.", "a.txt"), "--model", "en-base")
    assert (result.code, result.out) == (2, "")
    assert result.err.endswith('extra: pip install "spanwise[transformers]"\n')
