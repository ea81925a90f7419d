"""Models from a hub cache that is laid out here. Nothing goes to the network."""

import hashlib
import os

import pytest

from parser import InputError, Parser
from parser.io import hub
from parser.io.storage import find_model, names_model
from tests.support import SAMPLES

MODEL, REVISION = SAMPLES / "v1" / "lstm", "a" * 40
WORDS = ["The", "dog", "slept"]


@pytest.fixture
def snapshot(tmp_path):
    """The weights are in the store that repositories share, as newer caches have them."""
    repository = tmp_path / "cache" / "models--anna--owl"
    folder = repository / "snapshots" / REVISION
    for each in (folder, repository / "blobs", repository / "refs"):
        each.mkdir(parents=True)
    (repository / "refs" / "main").write_text(REVISION)
    for file in MODEL.iterdir():
        name = hashlib.sha256(file.read_bytes()).hexdigest()
        blob = repository / "blobs" / name
        if file.suffix == ".safetensors":
            (tmp_path / "cache" / "blobs" / name[:2]).mkdir(parents=True)
            blob.symlink_to(f"../../blobs/{name[:2]}/{name}")
        blob.write_bytes(file.read_bytes())
        (folder / file.name).symlink_to(f"../../blobs/{name}")
    return folder


@pytest.fixture
def library(tmp_path, monkeypatch):
    library = pytest.importorskip("huggingface_hub")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.chdir(tmp_path)
    yield library
    hub.download.cache_clear()


def test_a_cached_model_loads_by_its_folder_or_its_id(snapshot, library, spanwise, write):
    expected = Parser.load(MODEL).parse(WORDS)
    for name in (snapshot, "anna/owl", f"anna/owl@{REVISION}"):
        assert Parser.load(name).parse(WORDS) == expected
    result = spanwise("parse", write(" ".join(WORDS)), "--input=tokens", "--model=anna/owl")
    assert result.out == f"{expected}\n"


def test_only_the_models_files_are_downloaded(snapshot, library, monkeypatch):
    def download(repository, *, revision, allow_patterns, local_files_only):
        assert (repository, revision, local_files_only) == ("bo/lark", "v2", False)
        offered = [*os.listdir(MODEL), "code.py", "test.predicted.mrg", "pytorch_model.bin"]
        wanted = library.utils.filter_repo_objects(offered, allow_patterns=allow_patterns)
        assert list(wanted) == os.listdir(MODEL)
        return str(snapshot)

    monkeypatch.setattr(library, "model_info", lambda *_, **__: None)
    monkeypatch.setattr(library, "snapshot_download", download)
    assert find_model("bo/lark@v2") == snapshot


@pytest.mark.parametrize("level", ["snapshot", "blob"])
def test_a_link_out_of_the_cache_is_refused(snapshot, write, level):
    link = snapshot / "model.json"
    link = link if level == "snapshot" else link.resolve()
    outside = write(link.read_bytes(), "elsewhere/blobs/model.json")
    link.unlink()
    link.symlink_to(outside)
    with pytest.raises(InputError, match="a link out of its folder"):
        Parser.load(snapshot)


def test_a_mistyped_path_is_named(library, tmp_path):
    (tmp_path / "runs").mkdir()
    for name in ("runs/crff", "./anna/owl", "a/b/c", "crff", tmp_path / "anna" / "owl"):
        with pytest.raises(InputError, match="no such model folder; the bundled"):
            Parser.load(name)
    with pytest.raises(InputError, match="rusn/crf: no such model folder, and the Hugging Face"):
        Parser.load("rusn/crf")
    assert list(map(names_model, ["anna/owl-1.5", "data/parsed.mrg", "runs"])) == [
        True,
        False,
        False,
    ]
