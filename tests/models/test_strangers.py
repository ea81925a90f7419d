"""Folders with right checksums and wrong contents."""

import json
import os
import shutil

import pytest

from parser import InputError, Parser
from parser.io.storage import MODEL
from tests.support import SAMPLES


def forged(name, tmp_path, change):
    saved = MODEL.load(SAMPLES / "v1" / name)
    change(saved)
    MODEL.save(tmp_path, saved)
    return tmp_path


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: saved.data.pop("config"),
        lambda saved: saved.data.update(vocabularies=[]),
        lambda saved: saved.data["vocabularies"].update(chains=7),
        lambda saved: saved.files.update({"weights.safetensors": b"cos\nsystem\n"}),
        lambda saved: saved.data["config"]["encoder"].update(layers=8, hidden=4096),
    ],
    ids=["no config", "no vocabularies", "wrong type", "a pickle", "huge"],
)
def test_a_damaged_folder_is_refused(tmp_path, change):
    with pytest.raises(InputError, match=r"model\.json: .*damaged"):
        Parser.load(forged("lstm", tmp_path, change))


@pytest.mark.parametrize(
    ("make", "cause"),
    [(os.symlink, "a link out of"), (lambda _, path: os.mkfifo(path), "not a plain file")],
)
def test_only_the_folders_own_plain_files_are_read(tmp_path, make, cause):
    (path,) = shutil.copytree(SAMPLES / "v1" / "lstm", tmp_path / "model").glob("weights-*")
    make(path.rename(tmp_path / "outside"), path)
    with pytest.raises(InputError, match=cause):
        Parser.load(tmp_path / "model")


def test_an_encoders_config_cannot_name_code(tmp_path):
    pytest.importorskip("transformers")
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")

    def change(saved):
        settings = json.loads(saved.files["encoder_config.json"])
        settings |= {
            "auto_map": {"AutoModel": "own.Model"},
            "attn_implementation": "no_such_attention",
        }
        saved.files["encoder_config.json"] = json.dumps(settings).encode()

    assert Parser.load(forged("fine-tuned", tmp_path, change)).parse(["Go"]).words == ["Go"]
    assert not (tmp_path / "ran").exists()
