"""The file from which a run that was killed continues."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...plasticity import Simulation
from ..formats.npz import save_arrays
from ..parsing.guards import decoding

FORMAT_VERSION = 1
#: Saving takes at most about this share of a run's time.
_SHARE = 0.1


class RestartFile:
    """Saves a simulation now and then, under a fingerprint of all that decides its answer."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self._seconds = path, seconds
        self._due = time.monotonic() + seconds

    def resume(self, simulation: Simulation) -> str | None:
        """Continue from the file if it belongs to this problem. Returns what to tell the user."""
        if not self.path.exists():
            return None
        expected = FORMAT_VERSION, _fingerprint(simulation)
        try:
            with decoding("restart file"), np.load(self.path) as stored:
                facts = int(stored["format_version"]), str(stored["fingerprint"])
                state = dict(stored) if facts == expected else None
        except InputError:
            return f"{self.path} is damaged, so the run starts from the beginning"
        if state is None:
            return f"{self.path} belongs to another problem, so the run starts from the beginning"
        simulation.restore(state)
        return f"continuing from {self.path}, after increment {simulation.solved}"

    def save_if_due(self, simulation: Simulation) -> None:
        """Call this between increments."""
        if (start := time.monotonic()) >= self._due:
            facts = {"format_version": FORMAT_VERSION, "fingerprint": _fingerprint(simulation)}
            save_arrays(self.path, simulation.state() | facts)
            end = time.monotonic()
            self._due = end + (self._seconds and max(self._seconds, (end - start) / _SHARE))

    def remove(self) -> None:
        """Call this once the results are written."""
        with suppress(FileNotFoundError):
            self.path.unlink()


def _fingerprint(simulation: Simulation) -> str:
    cell = simulation.cell
    parts: list[Any] = [simulation.tolerance, *vars(cell.grid).values(), cell.grain_ids]
    parts += [cell.stiffness, cell.orientation, cell.phase, cell.void]
    for law in cell.laws:
        parts += [repr(law), *(law.constants.values() if law else ())]
    for step in simulation.steps:
        parts += vars(step).values()
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.asarray(part).tobytes())
    return digest.hexdigest()
