"""The plastic constants and the loads of users' own DAMASK results."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from lightning_pefno.errors import InputError
from lightning_pefno.io.damask.result import read_setup
from lightning_pefno.io.examples import RESULT_SUFFIXES, Example
from lightning_pefno.io.parsing.yaml_tree import find
from lightning_pefno.nn.yielding import CONSTANTS, Yielding

from .samples import Samples, samples_of

if TYPE_CHECKING:
    from lightning_pefno.plasticity import LoadStep, PlasticCell

_UNSEEN = "so the network sees no plastic constants, and all files must share theirs"


def law_of(files: Iterable[Path], notes: list[str]) -> Yielding | None:
    """The phases of all the files together, or None if no file says that it is plastic."""
    files = list(files)
    if not any(map(_flows, files)):
        return None
    from lightning_pefno.nn.yielding_from import yielding_cell

    phases = set()
    for file in files:
        try:
            cell = yielding_cell(*_problem(file, file.stat().st_mtime_ns))
        except InputError as error:
            notes.append(f"{error}; {_UNSEEN}")
            return Yielding()
        phases |= set(cell.law.phases)
        if cell.detour is not None:
            notes.append(
                "a load path is not one ramp at a steady rate; the network sees only where it has "
                "come to and how long that took"
            )
    return Yielding(sorted(phases, key=str))


def plastic_samples(example: Example, law: Yielding) -> Samples:
    """The cell of one increment, in MPa, under what its load file has prescribed by then."""
    from lightning_pefno.nn.yielding_from import yielding_cell

    cell, steps = _problem(example.inputs, example.inputs.stat().st_mtime_ns)
    increment = int(example.key.rpartition("_")[2])
    if increment > (count := sum(step.N for step in steps)):
        raise InputError(f"{example.inputs} has {example.key}, but its load has only {count}")
    samples = samples_of(yielding_cell(cell, steps, law, increment))
    stresses = samples.keys() & {"E", "stiffness", "crystal_stiffness", "P_mean"}
    units = torch.tensor([1e6 if name[:2] in ("xi", "h_") else 1 for name in CONSTANTS])
    samples["constants"] = samples["constants"] / units
    return samples | {key: samples[key] / 1e6 for key in stresses}


def _flows(file: Path) -> bool:
    """Whether the file is a DAMASK result in which a phase has a plastic law."""
    if file.suffix.lower() not in RESULT_SUFFIXES:
        return False
    phases = find(read_setup(file, []).material, "phase").values()
    return any(find(p, "mechanical", "plastic", "type") not in (None, "none") for p in phases)


@lru_cache(maxsize=32)
def _problem(file: Path, modified: int) -> "tuple[PlasticCell, list[LoadStep]]":
    from lightning_pefno.io.plastic import read_plastic_problem

    problem = read_plastic_problem(file)
    return problem.cell(), problem.steps
