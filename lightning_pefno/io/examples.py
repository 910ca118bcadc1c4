"""Finding and reading examples to train on: microstructures, each with its stress."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..errors import InputError
from .damask.result import list_increments, read_increment
from .formats import npz
from .inputs import read_problem
from .parsing.guards import listed, located
from .problem import Problem

RESULT_SUFFIXES = (".hdf5", ".h5")
_ROLES = {"in", "input", "inputs", "out", "output", "outputs", "result", "results", "stress"}


class Example(NamedTuple):
    """The file of a microstructure, and the file and the array or increment of its stress."""

    inputs: Path
    outputs: Path
    key: str


def find_examples(path: Path, notes: list[str]) -> list[list[Example]]:
    """List the examples of a file, or of a folder and those below it, by microstructure."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    files = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
    found = _pairs([file for file in files if file.suffix.lower() == ".npz"], notes)
    restarts = {file.with_name(f"{file.stem}_restart.hdf5") for file in files}
    for file in files:
        if file.suffix.lower() in RESULT_SUFFIXES and file not in restarts:
            with located(file):
                found.append([Example(file, file, name) for name in list_increments(file)])
    if not found:
        raise InputError(f"{path} holds no DAMASK result, and no .npz file with a stress P")
    return found


def read_example(example: Example, unit: str | None = None) -> tuple[Problem, Floats]:
    """Return the problem, and its stress (3, 3, *grid) in the problem's unit."""
    with located(example.outputs):
        if example.outputs.suffix.lower() in RESULT_SUFFIXES:
            problem, P = read_increment(example.outputs, example.key)
            return problem, _finite(P)
    problem = read_problem(example.inputs, unit=unit)
    with located(example.outputs):
        arrays = npz.read_arrays(example.outputs, [example.key])
        return problem, _finite(npz.numbers(arrays, example.key, (3, 3, *problem.shape)))


def _pairs(files: list[Path], notes: list[str]) -> list[list[Example]]:
    """A stress goes with the constants in its own file, or else with its namesake's."""
    stresses, inputs = {}, set()
    for file in files:
        with located(file):
            keys = npz.npz_keys(file)
        if stress := next((key for key in npz.STRESS_KEYS if key in keys), None):
            stresses[file] = stress
        if any(key in keys for key in npz.CONSTANT_KEYS):
            inputs.add(file)
    namesakes: dict[tuple[str, ...], list[Path]] = {}
    for file in inputs - stresses.keys():
        namesakes.setdefault(_name(file), []).append(file)
    examples = []
    for file, key in stresses.items():
        mates = [file] if file in inputs else namesakes.get(_name(file), [])
        if len(mates) != 1:
            raise InputError(
                f"{file} holds a stress but no elastic constants, and {len(mates)} inputs share "
                "its name; pair the files as in cell7_in.npz and cell7_out.npz"
            )
        examples.append([Example(mates[0], file, key)])
    solved = set(map(_name, stresses))
    if unused := [file.name for file in files if _name(file) not in solved]:
        notes.append(f"files without a stress are ignored: {listed(unused)}")
    return examples


def _name(file: Path) -> tuple[str, ...]:
    """The words of a path, without those that tell an input from its result."""
    words = re.findall(r"\d+|[^\W\d_]+", str(file.with_suffix("")).lower())
    return tuple(word for word in words if word not in _ROLES)


def _finite(P: Floats) -> Floats:
    if not (finite := np.isfinite(P)).all():
        i, j, *voxel = (int(n) for n in np.unravel_index(finite.argmin(), P.shape))
        raise InputError(f"P{i + 1}{j + 1} is {P[i, j, *voxel]} at voxel {tuple(voxel)}")
    return P
