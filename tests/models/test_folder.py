import json
import shutil

import pytest

from parser import InputError, Parser
from tests.support import TEST, python


@pytest.fixture
def folder(model_folder, tmp_path):
    return shutil.copytree(model_folder, tmp_path / "moved")


def test_a_moved_model_gives_the_same_trees_in_a_new_process(spanwise, model_folder, folder):
    here = spanwise("parse", TEST, "--input", "trees", "--model", model_folder)
    there = python("-m", "parser", "parse", TEST, "--input", "trees", "--model", folder)
    assert len(here.out.splitlines()) == 40
    assert there == here


def test_a_folder_holds_only_data(model_folder):
    suffixes = {path.suffix for path in model_folder.iterdir()}
    assert suffixes - {".md", ".mrg"} == {".json", ".jsonl", ".safetensors"}


@pytest.mark.parametrize("pattern", ["model.json", "*.safetensors"])
@pytest.mark.parametrize("place", [0.0, 0.1, 0.5, 0.99])
def test_a_flipped_byte_is_named(folder, pattern, place):
    (path,) = folder.glob(pattern)
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{path.name}: the file is damaged"):
        Parser.load(folder)


@pytest.mark.parametrize("pattern", ["model.json", "*.safetensors"])
def test_a_missing_file_is_named(folder, pattern):
    (path,) = folder.glob(pattern)
    path.unlink()
    with pytest.raises(InputError, match=f"{path.name}: .*(missing|no such file)"):
        Parser.load(folder)


def test_a_newer_format_is_refused(folder):
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(InputError, match=r"model\.json: .*version 99 is newer.*upgrade"):
        Parser.load(folder)
