"""Writing a run in the layout of DAMASK's result files (DADF5), which ``damask.Result`` reads."""

import re
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ... import __version__
from ...crystal.checks import Floats
from ...errors import InputError
from ...plasticity import Simulation
from ...plasticity.laws import CrystalLaw, FlowLaw
from ...plasticity.outputs import MECHANICAL_OUTPUTS
from ...support.atomic import atomic_path
from ..formats.growing import GrowingFile, new_file
from ..parsing.guards import check_file, decoding, listed, located, quoted
from .displacement import Displacements
from .job import DamaskJob, Region
from .systems import system_names

#: Of what this program adds to the layout.
FORMAT_VERSION = 1
_CREATOR = f"pefno-grid {__version__} (lightning-pefno)"
#: An increment waits at most this long to be committed, in seconds.
_PATIENCE = 1.0
_INPUTS = "geometry definition", "load case", "material configuration", "numerics configuration"
_DISPLACEMENTS = {
    "u_p": ("m", "displacements of the cells' centres"),
    "u_n": ("m", "displacements of the nodes"),
}


class ResultFile:
    """The result file of one run. `start` or `resume` it, `add` increments, and `close` it."""

    def __init__(self, path: Path, job: DamaskJob, simulation: Simulation) -> None:
        self.path, self._job, self._simulation = path, job, simulation
        problem = job.problem
        self._cells = (*problem.shape, 1)[:3]
        self._size = (*problem.size, problem.frame.thickness or 0.0)[:3]
        self._displacements = Displacements(self._cells, self._size)
        self._file: GrowingFile | None = None
        self._due = time.monotonic() + _PATIENCE
        #: Tells this file, and the restart files that belong to it, from those of other runs.
        self.run = uuid.uuid4().hex
        #: Names the outputs that the material file asks for in vain.
        self.notes = [
            f"phase {quoted(name)} has no output {listed(unknown)}"
            for name, phase in job.phases.items()
            if (unknown := [key for key in phase.outputs if key not in self._known(phase)])
        ]
        self._layout = [
            (path, values.shape, self._attributes(path)) for path, values in self._fields()
        ]
        self._blank: h5py.Group | None = None

    def start(self, call: str) -> None:
        """Replace any older file by one that holds the job and its state at time 0."""
        facts = {"DADF5_version_major": np.int32(1), "DADF5_version_minor": np.int32(3)}
        with atomic_path(self.path) as scratch, new_file(scratch) as file:
            file.attrs.update(facts, creator=_CREATOR, created=_now(), call=call, solver="grid")
            file.attrs.update(job_name=self.path.stem, format_version=FORMAT_VERSION)
            file.attrs.update(run=self.run, derivative=self._job.problem.derivative)
            self._write_grid(file)
            self._write_setup(file)
            self._write_increment(file)
        self._file = GrowingFile(self.path)

    def resume(self, run: str) -> None:
        """Go on after the simulation's last increment. Later ones are dropped, and solved again."""
        with located(self.path):
            check_file(self.path)
            with decoding("result file"), h5py.File(self.path, "r") as file:
                own = file.attrs.get("run")
            if own != run:
                raise InputError("it comes from another run than the restart file")
        self._file, self.run = GrowingFile(self.path), run
        root = self._file.root()
        for number in range(self._simulation.solved + 1, _last_increment(root) + 1):
            root.pop(f"increment_{number}", None)
        previous = root.pop("setup")
        self._write_setup(root)["previous"] = previous

    def add(self) -> None:
        """Write the simulation's present state."""
        assert self._file is not None
        self._write_increment(self._file.root())

    def commit(self, *, if_due: bool = False) -> None:
        """Let readers see what has been added, and keep it safe from a kill."""
        assert self._file is not None
        if not if_due or time.monotonic() >= self._due:
            self._file.commit()
            self._due = time.monotonic() + _PATIENCE

    def close(self) -> None:
        """Whatever has not been committed is dropped."""
        if self._file is not None:
            self._file.close()

    def _write_grid(self, file: h5py.File) -> None:
        geometry, origin = file.create_group("geometry"), self._job.problem.frame.origin
        facts = {"cells": np.array(self._cells, np.int32), "size": self._size, "origin": origin}
        geometry.attrs.update(facts)
        for (name, values), unit in zip(facts.items(), ("1", "m", "m"), strict=True):
            geometry.create_dataset(name, data=values).attrs["unit"] = unit
        kinds = {"phase": self._job.phases, "homogenization": self._job.homogenizations}
        for kind, regions in kinds.items():
            width = max(len(name.encode()) for name in regions)
            table = np.empty(self._cells, [("label", f"S{width}"), ("entry", "<i8")])
            for name, region in regions.items():
                table["label"].flat[region.voxels] = name.encode()
                table["entry"].flat[region.voxels] = np.arange(len(region.voxels))
            rows = table.ravel("F")[:, None] if kind == "phase" else table.ravel("F")
            dataset = file.create_dataset(f"cell_to/{kind}", data=rows)
            dataset.attrs["description"] = f"each cell's {kind}, and its row in those results"

    def _write_setup(self, file: h5py.File) -> h5py.Group:
        setup = file.create_group("setup")
        for path, description in zip(self._job.files, _INPUTS, strict=True):
            if path is not None:
                name = f"{description.split()[0]}_{path.name}" if path.name in setup else path.name
                setup[name] = np.array([path.read_bytes()])
                setup[name].attrs["description"] = description
        return setup

    def _write_increment(self, file: h5py.File) -> None:
        """Copying a blank increment is much quicker than making its groups and attributes."""
        if not self._blank:  # which lasts as long as the file is open
            self._blank = self._blank_increment(file)
        file.copy(self._blank, name := f"increment_{self._simulation.solved}")
        increment = file[name]
        increment.attrs["t/s"] = self._simulation.time
        for path, values in self._fields():
            dataset = h5py.h5d.open(increment.id, path.encode())
            dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(values))

    def _blank_increment(self, file: h5py.File) -> h5py.Group:
        blank = file.create_group(None)
        for name, phase in self._job.phases.items():
            blank.create_group(f"phase/{name}").attrs.update(_lattice(phase))
            blank.create_group(f"phase/{name}/mechanical")
        for name in self._job.homogenizations:
            blank.create_group(f"homogenization/{name}/mechanical")
        for path, shape, attributes in self._layout:
            blank.create_dataset(path, shape, np.float64).attrs.update(attributes)
        return blank

    def _fields(self) -> Iterator[tuple[str, Floats]]:
        """Each dataset of an increment, by its path."""
        simulation = self._simulation
        laws = simulation.cell.phase[simulation.cell.rows]
        for name, phase in self._job.phases.items():
            # The solver groups the voxels by their laws, which several phases may share.
            law, known = int(laws[phase.voxels[0]]), self._known(phase)
            rows = np.cumsum(laws == law)[phase.voxels] - 1
            for key in (key for key in phase.outputs if key in known):
                values = simulation.output(key, law).take(rows, axis=0)
                yield f"phase/{name}/mechanical/{key}", values
        H = simulation.field("H")
        for name, region in self._job.homogenizations.items():
            for key in (key for key in "FP" if key in region.outputs):
                values = (H + np.eye(3) if key == "F" else simulation.field("P"))[region.voxels]
                yield f"homogenization/{name}/mechanical/{key}", values
        for key, u in zip(_DISPLACEMENTS, self._displacements(H), strict=True):
            yield f"geometry/{key}", u.T.reshape(-1, 3)

    def _attributes(self, path: str) -> dict[str, Any]:
        kind, *names, key = path.split("/")
        phase = self._job.phases[names[0]] if kind == "phase" else None
        known = self._known(phase) if phase else MECHANICAL_OUTPUTS | _DISPLACEMENTS
        unit, description = known[key]
        attributes: dict[str, Any] = {"unit": unit, "description": description}
        if phase and key == "O":
            attributes |= _lattice(phase)
        if phase and isinstance(law := self._law(phase), CrystalLaw) and key in law.outputs:
            attributes["systems"] = system_names(law, key)
        return attributes

    def _known(self, phase: Region) -> dict[str, tuple[str, str]]:
        """The unit and the description of each output that a phase can have."""
        return MECHANICAL_OUTPUTS | (law.outputs if (law := self._law(phase)) else {})

    def _law(self, phase: Region) -> FlowLaw | None:
        cell = self._simulation.cell
        return cell.laws[cell.phase[cell.rows[phase.voxels[0]]]]


def _last_increment(file: h5py.File) -> int:
    return max(int(match[1]) for name in file if (match := re.fullmatch(r"increment_(\d+)", name)))


def _lattice(phase: Region) -> dict[str, Any]:
    material = phase.material
    ratio = material.c_over_a if material.lattice in ("hP", "tI") else None
    return {"lattice": material.lattice} | ({"c/a": ratio} if ratio else {})


def _now() -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S%z")
