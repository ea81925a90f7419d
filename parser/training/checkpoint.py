"""The state of an unfinished run, saved after each epoch."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors.torch

from parser.storage import CHECKPOINT, Contents
from parser.training.optimizer import Optimizer

_STATE = "state.safetensors"


@dataclass
class Checkpoint:
    """It belongs to the model that is saved beside it, which records the config and the data."""

    folder: Path

    def exists(self) -> bool:
        return CHECKPOINT.manifest(self.folder).exists()

    def save(self, optimizer: Optimizer, history: list[dict[str, Any]]) -> None:
        state = safetensors.torch.save(optimizer.state())
        CHECKPOINT.save(self.folder, Contents({"history": history}, {_STATE: state}))

    def restore(self, optimizer: Optimizer) -> list[dict[str, Any]]:
        """Load the weights and the optimiser's state, and return the records of past epochs."""
        saved = CHECKPOINT.load(self.folder)
        optimizer.restore(safetensors.torch.load(saved.files[_STATE]))
        return list(saved.data["history"])

    def delete(self) -> None:
        CHECKPOINT.delete(self.folder)
        with suppress(OSError):  # The folder may hold a user's own files.
            self.folder.rmdir()
