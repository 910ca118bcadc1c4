"""DREAM.3D files of versions 7 and 8 (DREAM3D-NX), whose arrays are in z, y, x order."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...crystal.checks import Floats, Integers
from ...errors import InputError
from ..conventions import DREAM3D
from ..ebsd.points import in_radians, without_angles
from ..microstructure import GrainMap, Phase, as_labels, frame_of, from_zyx
from ..orientations import UNINDEXED, orientation_map
from ..parsing.guards import MAX_VOXELS, check_grid, decoding
from ..phases import describe_phase
from ..reading import Reading

#: The codes of DREAM3D-NX. That of metres is left out, since it also stands for no choice.
_UNITS = {5: "nm", 6: "µm", 7: "mm"}
_QUALITIES = ("Confidence Index", "Image Quality", "Bands")


def read_dream3d(path: Path, reading: Reading) -> GrainMap:
    """Read the first image geometry that has FeatureIds or EulerAngles (radians) on its cells."""
    with decoding("DREAM.3D file"), h5py.File(path, "r") as file:
        containers = _image_containers(file)
        if not containers:
            raise InputError("no image geometry in it has the cell data FeatureIds or EulerAngles")
        if len(containers) > 1:
            reading.notes.append(
                f"of {len(containers)} geometries only {containers[0].name} is used"
            )
        return _read_container(containers[0], reading)


def _image_containers(file: h5py.File) -> list[h5py.Group]:
    names: list[str] = []
    file.visit(names.append)
    return [
        group
        for group in map(file.get, names)
        if isinstance(group, h5py.Group)
        and ("_DIMENSIONS" in group.attrs or "_SIMPL_GEOMETRY/DIMENSIONS" in group)
        and _datasets(group, "FeatureIds", "EulerAngles")
    ]


def _read_container(container: h5py.Group, reading: Reading) -> GrainMap:
    dimensions, spacing, origin = (
        container.attrs[f"_{key}"]
        if "_DIMENSIONS" in container.attrs
        else container[f"_SIMPL_GEOMETRY/{key}"][:3]
        for key in ("DIMENSIONS", "SPACING", "ORIGIN")
    )
    counts = tuple(int(n) for n in dimensions)
    check_grid(counts)
    unit = _UNITS.get(int(np.ravel(container.attrs.get("Units", 0))[0]), "")
    frame = frame_of(counts, spacing, origin, unit)
    features = _on_cells(container, counts, None, "FeatureIds")
    grain_ids = None if features is None else as_labels(features[..., 0], "FeatureIds")
    euler = _on_cells(container, counts, grain_ids, "EulerAngles", "AvgEulerAngles")
    phases = _on_cells(container, counts, grain_ids, "Phases")
    if euler is None:
        if grain_ids is None:
            raise InputError(f"no FeatureIds or EulerAngles fit the grid of {counts} cells")
        if phases is None:
            return GrainMap(grain_ids, frame)
        phase_ids, described = as_labels(phases[..., 0], "Phases"), _phases(container)
        present = {n: described.get(n, Phase("")) for n in np.unique(phase_ids).tolist()}
        return GrainMap(grain_ids, frame, None, phase_ids, present)
    if euler.shape[-1] != 3:
        raise InputError(f"EulerAngles has {euler.shape[-1]} components instead of 3")
    phase_ids = as_labels(np.ones(euler.shape[:-1]) if phases is None else phases[..., 0], "Phases")
    indexed = (phase_ids > 0) & ~_failed(container, counts, euler, grain_ids)
    euler = in_radians(euler, indexed, "radians", reading)
    phase_ids = np.where(indexed, phase_ids, UNINDEXED)
    return orientation_map(euler, phase_ids, _phases(container), frame, grain_ids)


def _failed(
    container: h5py.Group, counts: tuple[int, ...], euler: Floats, grain_ids: Integers | None
) -> NDArray[np.bool_]:
    """Find the cells that have a phase, but no orientation that was measured or assigned."""
    arrays = {name: _on_cells(container, counts, None, name) for name in _QUALITIES}
    qualities = {name: array[..., 0] for name, array in arrays.items() if array is not None}
    failed = without_angles(euler, *qualities.values())
    if grain_ids is None or not grain_ids.any():
        mask = _on_cells(container, counts, None, "Mask", "GoodVoxels")
        failed |= qualities.get("Confidence Index", 0) < 0
        return failed if mask is None else failed | (mask[..., 0] == 0)
    # Feature 0 holds the bad cells, unless a script has counted its grains from 0.
    angles = euler[grain_ids == 0]
    is_a_grain = angles.any() and (angles == angles[0]).all()
    return failed if is_a_grain else failed | (grain_ids == 0)


def _datasets(container: h5py.Group, *names: str) -> list[h5py.Dataset]:
    """Find arrays in any of a container's attribute matrices, which users name freely."""
    matrices = [group for group in container.values() if isinstance(group, h5py.Group)]
    found = [matrix.get(name) for name in names for matrix in matrices]
    return [
        data for data in found if isinstance(data, h5py.Dataset) and data.size <= 3 * MAX_VOXELS
    ]


def _on_cells(
    container: h5py.Group, counts: tuple[int, ...], grain_ids: NDArray[Any] | None, *names: str
) -> NDArray[Any] | None:
    """Return (*grid, components) from an array of the cells, or else from one of the grains."""
    datasets = _datasets(container, *names)
    for data in datasets:
        if data.shape[:3] == counts[::-1] or data.shape[:-1] == (math.prod(counts),):
            return from_zyx(data[()].reshape(math.prod(counts), -1), counts)
    for data in datasets:
        if grain_ids is not None and data.ndim <= 2:
            if grain_ids.min() < 0 or grain_ids.max() >= len(data):
                raise InputError(f"{data.name} has too few entries for the FeatureIds")
            return data[()].reshape(len(data), -1)[grain_ids]
    return None


def _phases(container: h5py.Group) -> dict[int, Phase]:
    names, structures = (
        dict(enumerate(found[0][()].ravel().tolist())) if found else {}
        for found in (
            _datasets(container, "PhaseName", "MaterialName"),
            _datasets(container, "CrystalStructures"),
        )
    )
    found = _datasets(container, "LatticeConstants")
    cells = dict(enumerate(found[0][()].reshape(-1, 6).tolist())) if found else {}
    return {
        number: describe_phase(
            DREAM3D,
            names.get(number, b"").decode(errors="replace"),
            structures.get(number, "") if number else "",  # phase 0 is only a place holder
            cell=cells.get(number, ()),
        )
        for number in {1, *names, *structures}
    }
