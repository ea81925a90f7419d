"""The state of an unfinished run, saved after each epoch."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.torch

from parser.storage import CHECKPOINT, Contents
from parser.training.optimizer import Optimizer

_STATE = "state.safetensors"


@dataclass
class Checkpoint:
    """A folder, and `run`: plain data by which the caller tells whether it is the same run."""

    folder: Path
    run: dict[str, Any] = field(default_factory=dict)

    def exists(self) -> bool:
        return CHECKPOINT.manifest(self.folder).exists()

    def save(self, optimizer: Optimizer, history: list[dict[str, Any]]) -> None:
        state = safetensors.torch.save(optimizer.state())
        CHECKPOINT.save(
            self.folder, Contents({"run": self.run, "history": history}, {_STATE: state})
        )

    def saved_run(self) -> dict[str, Any]:
        run: dict[str, Any] = CHECKPOINT.load(self.folder).data["run"]
        return run

    def restore(self, optimizer: Optimizer) -> list[dict[str, Any]]:
        """Load the weights and the optimiser's state, and return the records of past epochs."""
        saved = CHECKPOINT.load(self.folder)
        optimizer.restore(safetensors.torch.load(saved.files[_STATE]))
        return list(saved.data["history"])

    def delete(self) -> None:
        if self.exists():
            # The manifest goes first, so that a half-deleted checkpoint is no checkpoint.
            CHECKPOINT.manifest(self.folder).unlink()
            shutil.rmtree(self.folder)
