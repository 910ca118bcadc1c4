"""NumPy's files: a label grid (.npy), and the project's own inputs and results (.npz)."""

import difflib
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...crystal.checks import Floats, Integers, check_moduli, check_stiffness
from ...crystal.grid import Grid
from ...crystal.history import History
from ...crystal.rotations import IDENTITY, as_unit
from ...errors import InputError
from ...support.atomic import atomic_path
from ..constants import CrystalGrid, Elasticity, Moduli
from ..microstructure import Frame, GrainMap, Orientations, as_labels, compact
from ..parsing.guards import MAX_VOXELS, check_file, check_grid, decoding, listed, quoted
from ..parsing.text import plain_key, stress_unit
from ..problem import Problem
from ..reading import Reading
from ..result import Result

FORMAT_VERSION = 1
CONSTANT_KEYS = ("E", "nu", "stiffness")
STRESS_KEYS = ("P", "P_damask")

_SETTINGS = ("unit", "derivative", "strain")
_MASKS = ("filled", "void")
_INPUT_KEYS = (
    *CONSTANT_KEYS,
    "grain_ids",
    "orientation",
    "size",
    "F_mean",
    "P_mean",
    *_SETTINGS,
    *_MASKS,
)
_RESULT_KEYS = (
    *STRESS_KEYS,
    "F",
    "error_bound",
    "error_bound_kind",
    "error_map",
    "format_version",
    "grid_error",
    "grid_error_map",
    "refine",
    "notes",
    "sources",
)

Arrays = dict[str, NDArray[Any]]


def read_npy(path: Path, reading: Reading) -> GrainMap:
    """Read a grid of labels whose axis 0 runs along x₁, or with ``--axes zyx`` its last."""
    with decoding("NumPy .npy file"), path.open("rb") as stream:
        labels = _read_array(stream, "the grid", MAX_VOXELS)
    return GrainMap(as_labels(labels.T if reading.axes == "zyx" else labels, "the grid"))


def npz_keys(path: Path) -> list[str]:
    """List the arrays of a file, and refuse a format version that is newer than ours."""
    check_file(path)
    with decoding("NumPy .npz file"), zipfile.ZipFile(path) as archive:
        keys = [name.removesuffix(".npy") for name in archive.namelist()]
    if "format_version" in keys:
        version = numbers(read_arrays(path, ["format_version"]), "format_version", ())
        if not version <= FORMAT_VERSION:
            raise InputError(
                f"its format version is {version:g}, but this release reads up to version "
                f"{FORMAT_VERSION}; update lightning-pefno"
            )
    return keys


def read_arrays(path: Path, keys: list[str]) -> Arrays:
    """Read some arrays without pickle, each after a look at its size."""
    arrays = {}
    with decoding("NumPy .npz file"), zipfile.ZipFile(path) as archive:
        for key in keys:
            with archive.open(f"{key}.npy") as stream:
                arrays[key] = _read_array(
                    stream, key, MAX_VOXELS * (9 if key in STRESS_KEYS else 1)
                )
    return arrays


def read_inputs(path: Path, notes: list[str]) -> Arrays:
    """Read the arrays that pose a problem. A misspelt key is refused, and any other is noted."""
    keys = npz_keys(path)
    absent = {plain_key(key): key for key in _INPUT_KEYS if key not in keys}
    unknown = [key for key in keys if key not in _INPUT_KEYS + _RESULT_KEYS]
    for key in unknown:
        if close := difflib.get_close_matches(plain_key(key)[:40], absent, n=1, cutoff=0.85):
            raise InputError(f"unknown key {quoted(key)}; did you mean {absent[close[0]]}?")
    if unknown:
        notes.append(f"ignored arrays: {listed(unknown)}")
    return read_arrays(path, [key for key in keys if key in _INPUT_KEYS])


def microstructure_of(arrays: Arrays) -> GrainMap:
    """The grains of a file that leaves its constants to ``--material``."""
    if "grain_ids" not in arrays:
        raise InputError("expected the arrays E and nu, or grain_ids and stiffness")
    ids = as_labels(arrays["grain_ids"], "grain_ids")
    if "orientation" not in arrays:
        return GrainMap(ids, _frame(arrays, ids.shape))
    quaternions = as_unit(_per_grain(arrays, "orientation", (4,), ids))
    return GrainMap(ids, _frame(arrays, ids.shape), Orientations(quaternions, ids))


def problem_of(arrays: Arrays) -> Problem:
    """The grid and the constants of a file that has its own."""
    labels = as_labels(arrays["grain_ids"], "grain_ids") if "grain_ids" in arrays else None
    constants: Elasticity
    if "stiffness" in arrays:
        if "E" in arrays or "nu" in arrays:
            raise InputError("give E and nu, or grain_ids and stiffness, but not both")
        if labels is None:
            raise InputError("stiffness needs grain_ids, which is missing")
        constants = _crystals(arrays, labels)
    else:
        constants = _moduli(arrays, labels)
    unit = _word(arrays, "unit")
    frame = _frame(arrays, constants.shape)
    return Problem(constants, frame=frame, unit=unit and stress_unit(unit), labels=labels)


def apply_settings(arrays: Arrays, problem: Problem) -> None:
    """Give a problem the load, the scheme, the strain measure and the masks that a file holds."""
    F, P = (numbers(arrays, k, (3, 3)) if k in arrays else None for k in ("F_mean", "P_mean"))
    if F is None and P is not None:
        raise InputError("P_mean needs F_mean, with NaN wherever P_mean has a number")
    problem.steps = History.to(F, P)
    problem.derivative = _word(arrays, "derivative") or problem.derivative
    problem.strain = _word(arrays, "strain") or problem.strain
    for key in arrays.keys() & set(_MASKS):
        if (mask := arrays[key]).dtype != bool or mask.shape != problem.shape or mask.all():
            raise InputError(
                f"{key} must be a boolean array of shape {problem.shape}, not all true"
            )
        if mask.any():
            setattr(problem, key, mask if (own := getattr(problem, key)) is None else mask | own)
    if "void" in arrays and problem.void is not None:
        problem.constants = problem.constants.with_pores(problem.void)
    Grid(problem.shape, derivative=problem.derivative)
    if problem.strain not in ("finite", "small"):
        raise InputError(f"strain must be finite or small, not {problem.strain!r}")


def write_npz(path: Path, result: Result) -> None:
    """Write the fields. An elastic cell's inputs go with them, so it also serves as training data.

    They are left out where the stress belongs to a larger cell, or is not that of those constants.
    """
    problem = result.problem
    arrays = {"format_version": FORMAT_VERSION, "size": problem.size} | result.facts()
    arrays |= result.arrays() | ({} if result.curve is None else result.curve._asdict())
    if result.elastic and problem.edges == "periodic":
        F, P = problem.steps.end()
        arrays |= {"F_mean": F[0]} | ({} if np.isnan(P).all() else {"P_mean": P[0]})
        if isinstance(problem.constants, Moduli):
            arrays |= problem.constants._asdict()
        else:
            ids, stiffness, arrays["orientation"] = problem.constants
            shared = (stiffness == stiffness[0]).all()
            arrays |= {"grain_ids": ids, "stiffness": stiffness[0] if shared else stiffness}
    save_arrays(path, arrays)


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write an .npz file atomically."""
    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)


def _read_array(stream: Any, name: str, most: int) -> NDArray[Any]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.kind not in "biufUS":
        raise InputError(f"{name} must hold real numbers, but its type is {dtype}")
    if math.prod(shape) * max(1, dtype.itemsize // 8) > most:
        raise InputError(f"{name} has the shape {shape}, over the limit of {most:,} entries")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def numbers(arrays: Arrays, key: str, *shapes: tuple[int, ...]) -> Floats:
    """Return an array of real numbers, which must have one of the shapes if any is given."""
    if key not in arrays:
        raise InputError(f"the array {key} is missing")
    array = arrays[key]
    if array.dtype.kind not in "iuf":
        raise InputError(f"{key} must hold real numbers, but its type is {array.dtype}")
    if shapes and array.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise InputError(f"{key} must have the shape {expected}, but has {array.shape}")
    return np.asarray(array, np.float32 if array.dtype == np.float32 else np.float64, order="C")


def _word(arrays: Arrays, key: str) -> str:
    array = arrays.get(key, np.array(""))
    if array.dtype.kind not in "US" or array.size != 1:
        raise InputError(f"{key} must be one word")
    word = array.item()
    return (word if isinstance(word, str) else word.decode(errors="replace"))[:40]


def _frame(arrays: Arrays, shape: tuple[int, ...]) -> Frame:
    if "size" not in arrays:
        return Frame()
    size = numbers(arrays, "size", *[(n,) for n in range(len(shape), 4)])
    return Frame(tuple(size[: len(shape)].tolist()))


def _moduli(arrays: Arrays, labels: Integers | None) -> Moduli:
    fields = [numbers(arrays, key) for key in ("E", "nu")]
    shape = max((field.shape for field in fields), key=len) if labels is None else labels.shape
    check_grid(shape)
    for index, (key, field) in enumerate(zip(("E", "nu"), fields, strict=True)):
        if labels is not None and field.ndim == 1:
            fields[index] = _per_grain(arrays, key, (), labels)[labels]
        elif field.shape != shape:
            fields[index] = np.full(shape, numbers(arrays, key, shape, ()))
    check_moduli(*(field[None] for field in fields))
    return Moduli(*fields)


def _crystals(arrays: Arrays, ids: Integers) -> CrystalGrid:
    if arrays["stiffness"].ndim == 2 and "orientation" not in arrays:
        ids = compact(ids)[1]  # one crystal, whatever the labels
    stiffness = _per_grain(arrays, "stiffness", (6, 6), ids)
    orientation = _per_grain({"orientation": IDENTITY} | arrays, "orientation", (4,), ids)
    check_stiffness(stiffness[None])
    return CrystalGrid(ids, stiffness, as_unit(orientation))


def _per_grain(arrays: Arrays, key: str, shape: tuple[int, ...], ids: Integers) -> Floats:
    """Return an entry of the given shape for each id up to the largest; one may serve for all."""
    table, count = numbers(arrays, key).astype(np.float64), int(ids.max()) + 1
    if table.shape != shape and table.shape[1:] != shape:
        expected = f"{shape} or (grains, {', '.join(map(str, shape))})"
        raise InputError(f"{key} must have the shape {expected}, but has {table.shape}")
    if ids.min() < 0 or count > (2**24 if table.shape == shape else len(table)):
        entries = "" if table.shape == shape else f", and {key} has {len(table)} entries"
        raise InputError(
            f"grain_ids run from {ids.min()} to {count - 1}, but must count from 0{entries}"
        )
    return np.broadcast_to(table, (count, *shape)) if table.shape == shape else table[:count]
