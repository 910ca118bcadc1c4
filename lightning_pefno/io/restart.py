"""The files from which a run continues: of ``simulate``, and of a job of ``pefno-grid``."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..plasticity import Simulation
from ..support.atomic import atomic_path
from .formats.npz import save_arrays
from .parsing.guards import check_file, decoding, located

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


def save_job(path: Path, simulation: Simulation, run: str) -> None:
    """Write the state as HDF5, with the mark of the ``run`` whose result file it continues."""
    import h5py

    with atomic_path(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, increment=simulation.solved, run=run)
        file.attrs["specimen"] = _specimen(simulation)
        file.update(simulation.state())


def resume_job(path: Path, simulation: Simulation, increment: int) -> str:
    """Continue from that file, and return its run.

    As in DAMASK, the constants and the rest of the load may have been changed since.
    """
    import h5py

    with located(path):
        check_file(path)
        with decoding("restart file"), h5py.File(path, "r") as file:
            facts = dict(file.attrs)
            if facts.get("format_version") != FORMAT_VERSION:
                raise InputError("it was written by DAMASK itself, or by a later pefno-grid")
            state = {name: values[()] for name, values in file.items()}
        if facts["increment"] != increment:
            raise InputError(f"it holds increment {facts['increment']}, and not {increment}")
        if facts["specimen"] != _specimen(simulation):
            raise InputError("it belongs to other grains, or to other laws")
        times = simulation.steps.times()[:increment]
        if len(times) < increment or not np.allclose(times, state["times"], 1e-9, 0):
            raise InputError(f"its {increment} increments had other times than the load gives them")
        simulation.restore(state)
    return str(facts["run"])


def _specimen(simulation: Simulation) -> str:
    """Tells whether a state fits: the same grains, with the same kinds of laws."""
    cell = simulation.cell
    kinds = np.array([f"{type(law).__name__} {law and law.n_systems}" for law in cell.laws])
    return _digest([cell.grid.shape, cell.grain_ids, cell.orientation, kinds[cell.phase]])


def _fingerprint(simulation: Simulation) -> str:
    cell = simulation.cell
    parts: list[Any] = [simulation.tolerance, *vars(cell.grid).values(), cell.grain_ids]
    parts += [cell.stiffness, cell.orientation, cell.phase, cell.void]
    parts += [] if cell.inelastic is None else [cell.inelastic]
    for law in cell.laws:
        parts += [repr(law), *(law.constants.values() if law else ())]
    for step in simulation.steps:
        parts += [step.t, step.N, step.r, step.deformation_key, step.deformation]
        parts += [step.stress_key, step.stress, step.free, *(step.R or ())]
    return _digest(parts)


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.asarray(part).tobytes())
    return digest.hexdigest()
