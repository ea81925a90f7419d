import re

import pytest

from parser import InputError
from parser.config.reading import config_table, key_types, load_config, make_config, preset_names
from tests.support import PCFGS, REPOSITORY


@pytest.mark.parametrize(
    "name", sorted({"crf", "crf-minilm", "crf-roberta", *PCFGS, *preset_names()})
)
def test_presets_load_and_survive_saving(name):
    assert name in preset_names()
    config = load_config(name)
    assert make_config(config_table(config), "saved") == config


def test_overrides_take_the_type_of_their_key():
    overrides = {"train.lr": "1e-4", "encoder.freeze_embeddings": "true", "encoder.vectors": "300"}
    config = load_config("crf", overrides)
    assert config.train.lr == 1e-4
    assert config.encoder.freeze_embeddings is True
    assert config.encoder.vectors == "300"


@pytest.mark.parametrize(
    ("key", "nearest"),
    [("train.epoch", "train.epochs"), ("epochs", "train.epochs"), ("trian.lr", "train.lr")],
)
def test_an_unknown_key_suggests_the_nearest(write, key, nearest):
    with pytest.raises(InputError, match=f"'{key}'; did you mean '{nearest}'"):
        load_config("crf", {key: "1"})
    with pytest.raises(InputError, match=rf"my\.toml: .*'{key}'; did you mean '{nearest}'"):
        load_config(write(f"{key} = 1", "my.toml"))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("train.epochs", "0", r"train\.epochs: .*>= 1"),
        ("train.epochs", "many", r"train\.epochs: .*int"),
        ("train.lr", "nan", r"train\.lr"),
        ("crf.loss", "hinge", "choose from likelihood, margin"),
        ("model", "cfg", "choose from crf"),
        ("encoder.lora_rank", "4", "needs a pretrained encoder"),
    ],
)
def test_a_bad_value_is_explained(key, value, message):
    with pytest.raises(InputError, match=message):
        load_config("crf", {key: value})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_reads(write, encoding):
    assert load_config(write("[train]\r\nepochs = 3\r\n".encode(encoding))).train.epochs == 3


def test_bad_toml_and_unknown_presets_are_named(write):
    with pytest.raises(InputError, match=r"my\.toml: not valid TOML.*line 2"):
        load_config(write("[train]\nepochs =\n", "my.toml"))
    with pytest.raises(InputError, match=r"crf-mini: no such .* crf-minilm"):
        load_config("crf-mini")


def test_the_manual_lists_exactly_the_keys():
    page = (REPOSITORY / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(model|\w+\.\w+)` \|", page, re.MULTILINE)) == set(key_types())
