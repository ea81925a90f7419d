import re
from typing import get_args

import pytest

from parser import InputError
from parser.config.reading import config_table, key_types, preset_names
from parser.models.configs import config_class, load_config, make_config
from parser.models.plugins import BUILT_IN, find_kind
from tests.support import PCFGS, REPOSITORY, train_tiny


@pytest.mark.parametrize(
    "name", sorted({"crf", "crf-minilm", "crf-roberta", *PCFGS, *preset_names()})
)
def test_presets_load_and_survive_saving(name):
    assert name in preset_names()
    config = load_config(name)
    assert make_config(config_table(config), "saved") == config


def test_a_key_that_is_like_no_other_gets_no_guess():
    with pytest.raises(InputError, match=r"no config key 'recursive\.candidates'$"):
        load_config("crf", {"recursive.candidates": 0})


def test_overrides_take_the_type_of_their_key():
    overrides = {"train.lr": "1e-4", "encoder.freeze_embeddings": "true", "encoder.vectors": "300"}
    config = load_config("crf-minilm", overrides | {"encoder.word_dim": "8"})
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
        ("crf.decode", "best", "choose from auto, mbr, viterbi"),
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


def test_a_language_is_checked_and_inherited():
    assert load_config("crf").text.language == ""
    assert load_config("fine-tune", {"train.init": "en-small"}).text.language == "en"
    for wrong, hint in {"Spanish": "es", "FR": "fr", "jp": "en"}.items():
        with pytest.raises(InputError, match=f"ISO 639-1 code, such as '{hint}', not '{wrong}'"):
            load_config("crf", {"text.language": wrong})


def test_a_key_of_another_model_is_an_error(write):
    shared = {"model", "train", "parse", "score", "text"}
    assert set(config_table(load_config("pcfg"))) == {"grammar", *shared}
    with pytest.raises(InputError, match=r"my\.toml: the model 'crf' has no config key 'pcfg.dim'"):
        load_config(write("[pcfg]\ndim = 3", "my.toml"))
    with pytest.raises(InputError, match=r"the model 'crf' has no config key 'pcfg.dim'"):
        load_config("crf", {"pcfg.dim": 3})


KEYS = {
    key: (kind, x)
    for kind in reversed(BUILT_IN)
    for key, x in key_types(config_class(find_kind(kind))).items()
}
NUMBERS = [k for k, (_, x) in KEYS.items() if (get_args(x) or [x])[0] in (int, float)]


@pytest.mark.parametrize(
    "value", [-2, 10**16, 10**400, "1e400", "inf", "nan", "9" * 5000], ids=range(7)
)
def test_every_number_has_a_range(value):
    assert len(NUMBERS) > 60
    for key in NUMBERS:
        with pytest.raises(InputError, match=f"bad value for {key}"):
            make_config({"model": KEYS[key][0]}, "my.toml", {key: value})


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("crf", "encoder.layers=1000000"),
        ("crf", "encoder.hidden=8000000"),
        ("crf", "encoder.layers=100 encoder.hidden=4096"),
        ("crf", "crf.span_dim=100000"),
        ("crf", "train.swap=0.999999"),
        ("seq2seq", "decoder.dim=100000"),
        ("pcfg", "grammar.vertical=1000000000"),
        ("scalar-pcfg", "pcfg.nonterminals=1000"),
        ("neural-pcfg", "pcfg.nonterminals=1 pcfg.preterminals=5000"),
        ("compound-pcfg", "pcfg.preterminals=1000 pcfg.latent_dim=4000"),
        ("simple-pcfg", "pcfg.nonterminals=50000"),
        ("rank-pcfg", "pcfg.rank=50000"),
    ],
)
def test_a_runaway_size_is_refused_with_its_key_and_limit(preset, settings):
    overrides = dict(setting.split("=") for setting in settings.split())
    with pytest.raises(InputError, match=rf"{next(iter(overrides))}.*(<=|the limit is) \d"):
        load_config(preset, overrides)


def test_a_model_that_the_memory_cannot_hold_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr("parser.models.sizes.free_memory", lambda device: 16 * 10**4)
    with pytest.raises(InputError, match=r"too large to train on cpu.* 10,000 weights"):
        train_tiny(tmp_path)


def test_only_the_bundled_models_presets_leave_float32():
    others = {name for name in preset_names() if load_config(name).parse.precision != "float32"}
    assert others <= {"en-small", "en-base", "crf-multilingual"}
    assert load_config("fine-tune", {"train.init": "en-small"}).parse.precision == "float32"


def test_the_manual_lists_exactly_the_keys():
    page = (REPOSITORY / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(model|\w+\.\w+)` \|", page, re.MULTILINE)) == set(KEYS)
