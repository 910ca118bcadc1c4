"""The plastic constants and the loads of users' own DAMASK results."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lightning_pefno.crystal.checks import Floats
from lightning_pefno.crystal.history import History, LoadStep
from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from lightning_pefno.io.damask.foreign import is_plain
from lightning_pefno.io.damask.plasticity import is_plastic
from lightning_pefno.io.damask.result import read_setup
from lightning_pefno.io.examples import RESULT_SUFFIXES, Example
from lightning_pefno.io.parsing.yaml_tree import find
from lightning_pefno.mechanics import Cell
from lightning_pefno.nn.yielding import Yielding, known_law
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import PlasticCell

_UNSEEN = "so the network sees no plastic constants, and all files must share theirs"


def law_of(files: Iterable[Path], notes: list[str], paths: bool = False) -> Yielding | None:
    """The phases of all the files together, or None if no file says that it is plastic.

    Unless networks know all their constants by their meaning, every law is taken as a foreign one.
    """
    phases = {file: _phases(file) for file in files}
    if not any(is_plastic(phase) for own in phases.values() for phase in own):
        return None
    if all(is_plain(phase) for own in phases.values() for phase in own):
        with suppress(InputError):
            return _joined(phases, False, [] if paths else notes)
    try:
        return _joined(phases, True, [] if paths else notes)
    except InputError as error:
        if paths:
            raise
        notes.append(f"{error}; {_UNSEEN}")
        return Yielding()


def _joined(files: Iterable[Path], foreign: bool, notes: list[str]) -> Yielding:
    phases, features = set(), set()
    for file in files:
        law = known_law(yielding_cell(*_problem(file, file.stat().st_mtime_ns, foreign)))
        assert law is not None
        phases |= set(law.phases)
        features |= set(law.features)
        if law.history is not None:
            notes.append(
                "a load path is not one ramp at a steady rate; without --data.paths true the "
                "network sees only where it has come to and how long that took"
            )
    joined = Yielding(sorted(phases, key=str))
    joined.features, joined.foreign = tuple(sorted(features)), foreign
    return joined


def plastic_cell(examples: list[Example], law: Yielding, path: bool) -> Cell:
    """The cell of the last increment, in Pa, under what its load file has prescribed by then.

    With ``path``, each of the increments ends a frame.
    """
    cell, history, increment = _up_to(examples[-1], bool(law.features))
    ends = _frame_ends(history, examples) if path else None
    loaded = yielding_cell(cell, history, law, increment, ends)
    if isinstance(loaded.law, Yielding) and path:  # so that any two files fit in one batch
        tensors = loaded.law.tensors
        tensors.setdefault("frame_P", torch.zeros_like(tensors["frame_F"]))
    return loaded


def _frame_ends(history: History, examples: list[Example]) -> list[Floats]:
    stored, first, ends = np.array(list(map(_number, examples))), 0, []
    for place, step in enumerate(history, start=1):
        last = first + step.N
        if last < stored[-1] and last not in stored:
            raise InputError(
                f"{examples[0].inputs} does not store the end of load step {place}, so its path "
                "cannot be followed; choose an f_out that divides N"
            )
        ends.append(step.ends()[stored[(stored > first) & (stored <= last)] - first - 1])
        first = last
    return ends


def history_of(example: Example) -> History:
    """A step for each increment up to that of the example, with stresses in MPa."""
    _, history, increment = _up_to(example)
    time, F, P = (x[:increment] for x in history.prescribed())
    durations = np.diff(time, prepend=0)
    return History(LoadStep(durations[k], 1, F=F[k], P=P[k] / 1e6) for k in range(increment))


def _number(example: Example) -> int:
    return int(example.key.rpartition("_")[2])


def _up_to(example: Example, foreign: bool = False) -> tuple[PlasticCell, History, int]:
    cell, history = _problem(example.inputs, example.inputs.stat().st_mtime_ns, foreign)
    if (increment := _number(example)) > (count := history.n_increments):
        raise InputError(f"{example.inputs} has {example.key}, but its load has only {count}")
    return cell, history, increment


def _phases(file: Path) -> list[Any]:
    """The entries under ``phase``, if the file is a DAMASK result."""
    if file.suffix.lower() not in RESULT_SUFFIXES:
        return []
    return list(find(read_setup(file, []).material, "phase").values())


@lru_cache(maxsize=64)
def _problem(file: Path, modified: int, foreign: bool) -> tuple[PlasticCell, History]:
    """The data decides its own derivative scheme."""
    problem = read_problem(file, plastic=True, derivative="willot", foreign=foreign)
    return problem.cell(), problem.steps
