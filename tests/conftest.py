import gc

import pytest
from hypothesis import settings

import tests.device  # noqa: F401  It must choose Triton's interpreter before Triton is imported.

# isort: split
from parser import Parser
from parser.cli import main
from tests.support import Result, make_encoder_folder, train_tiny

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")
# The compilers make millions of objects, and by default Python goes over them again and again.
gc.set_threshold(20_000, 20, 50)


def pytest_make_parametrize_id(val, argname):
    """Gzipped bytes hold the time, and every test process must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def spanwise(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Result(code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a scratch file, and give its path."""

    def write(content, name="input.mrg"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """A small parser that has really learned the toy treebank."""
    return train_tiny(tmp_path_factory.mktemp("model"), {"train.epochs": 12}, trees=320)


@pytest.fixture(scope="session")
def model(model_folder):
    return Parser.load(model_folder)


@pytest.fixture(scope="session")
def encoder_folders(tmp_path_factory):
    pytest.importorskip("transformers")
    kinds = ("bert", "roberta", "xlnet", "t5", "gpt2")
    return {kind: make_encoder_folder(kind, tmp_path_factory.mktemp(kind)) for kind in kinds}


@pytest.fixture(scope="session")
def network():
    """Any answer counts as a network, so a download that is broken fails its test."""
    import huggingface_hub

    try:
        url = huggingface_hub.hf_hub_url("FacebookAI/roberta-base", "config.json")
        huggingface_hub.get_session().head(url)
    except Exception as error:
        if type(error).__name__ not in ("ConnectError", "ConnectTimeout", "OfflineModeIsEnabled"):
            raise
        pytest.skip(f"needs a network: {error}")
