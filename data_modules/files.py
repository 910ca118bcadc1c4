"""The DataModule over users' own results: DAMASK's files, or pairs of arrays in .npz files."""

import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor
from tqdm import tqdm
from typing_extensions import override

from lightning_pefno.crystal.grid import SCHEMES
from lightning_pefno.crystal.history import History
from lightning_pefno.errors import InputError, printable
from lightning_pefno.io import Problem
from lightning_pefno.io.damask.result import read_tensors
from lightning_pefno.io.examples import Example, find_examples, read_example
from lightning_pefno.io.parsing.guards import located
from lightning_pefno.mechanics import Cell, Grid, law_for, project_equilibrium
from lightning_pefno.nn import Domain
from lightning_pefno.nn.yielding import CONSTANTS, Yielding, solver_problem
from lightning_pefno.plasticity import PlasticCell
from lightning_pefno.support.options import at_least
from lightning_pefno.training.metrics import von_mises

from .base import StressDataModule
from .plastic_files import history_of, law_of, plastic_cell
from .samples import Samples, cell_of, samples_of

#: Data is in equilibrium if its `imbalance` is below this. DAMASK's default tolerance leaves 0.1 %.
EQUILIBRIUM = 0.01
_HELD_OUT = 0.1  # for validation, and again for testing
#: An error estimate needs so many calibration samples.
_LEAST_CALIBRATION = 9
_STRENGTH_SAMPLES = 32


class ResultFiles(StressDataModule):
    """Stress fields that another solver made, by any material law. Files are read in place.

    Args:
        path: A DAMASK result, or a folder of such files or of .npz pairs, all on one grid.
        n_train: Training samples; by default all that are left.
        n_val: Validation samples; by default a tenth.
        n_test: Test samples; by default a tenth.
        last_increment: Whether to use only the last increment of each DAMASK result.
        grid: Use only the files on this grid.
        derivative: By default the scheme under which the data is nearest to equilibrium.
        unit: Of .npz files that do not name theirs.
        seed: Of the split.
        cache_dir: Has no effect; it lets one set of overrides serve every config.
        plastic: Says that the stress in .npz files is not elastic. DAMASK's results say so
            themselves. A model of plastic data has an error estimate in place of the bound.
        n_calibration: Samples of plastic data that serve only to measure that estimate. By default
            a tenth, if that makes at least nine.
        paths: Whether a plastic DAMASK result is one sample, with a frame for each increment that
            it stores. Else each increment is a sample.
    """

    _with_F = False

    def __init__(
        self,
        path: str = "results",
        n_train: int | None = None,
        n_val: int | None = None,
        n_test: int | None = None,
        last_increment: bool = False,
        grid: tuple[int, ...] | None = None,
        derivative: str | None = None,
        unit: str | None = None,
        seed: int = 0,
        cache_dir: str = "cache",
        plastic: bool = False,
        n_calibration: int | None = None,
        paths: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.unit, self.paths = unit, paths
        #: The largest `imbalance` of any sample, under each derivative scheme.
        self.imbalance = dict.fromkeys(SCHEMES, 0.0)
        notes: list[str] = []
        found = find_examples(Path(path), notes)
        if paths and last_increment:
            raise InputError("give paths or last_increment, not both")
        self._increments = {group[-1]: group for group in found} if paths else {}
        last = paths or last_increment
        groups, first = self._survey([g[-1:] if last else g for g in found], grid, notes)
        best = min(self.imbalance, key=self.imbalance.__getitem__)
        size = [edge / first.size[0] for edge in first.size]
        self.cell_grid = Grid(first.shape, size, derivative or best)
        flow = law_of((group[0].inputs for group in groups), notes, paths)
        if paths and flow is None:
            raise InputError("paths needs DAMASK's results of a plastic law")
        self.law = flow or (Yielding() if plastic else law_for(first.strain))
        few = _HELD_OUT * sum(map(len, groups)) < _LEAST_CALIBRATION and n_calibration is None
        held = n_calibration if self.law.plastic and not few else 0
        counts = {"test": n_test, "val": n_val, "calibration": held, "train": n_train}
        self._examples = _split(groups, counts, at_least("seed", seed, 0), notes)
        self.n_calibration = self.length("calibration")
        for line in [*(f"note: {note}" for note in dict.fromkeys(notes)), self._verdict(best)]:
            _say(line)

    @override
    def length(self, split: str) -> int:
        return len(self._examples[split])

    def files(self, split: str) -> list[Path]:
        """Those that hold a split's stresses."""
        return list(dict.fromkeys(example.outputs for example in self._examples[split]))

    @cached_property
    @override
    def domain(self) -> Domain:
        """Where no constant tells the size of a plastic stress, the first samples do."""
        domain = super().domain.with_plastic(deformation=self.paths or self._with_F)
        if not isinstance(self.law, Yielding) or (self.law.phases and not self.law.features):
            return domain
        strengths = []
        for index in range(min(self.length("train"), _STRENGTH_SAMPLES)):
            samples = self.read("train", index)
            P, mu = samples["P"], cell_of(samples, self.cell_grid, self.law).stiffness.lame()[1]
            strengths.append(float(von_mises(P).mean() / mu.mean()) / 1.5**0.5)
        return domain.with_plastic(strength=max(*strengths, 1e-6))

    @override
    def serve(self, backbone: Any) -> None:
        self._with_F = False
        if getattr(backbone, "learns_deformation", False) and self.law.plastic and not self.paths:
            files = {x.outputs: x for examples in self._examples.values() for x in examples}
            with suppress(InputError):  # then the model gives no F
                self._with_F = all(len(self._fields([x], "F")) for x in files.values())
        if "domain" in vars(self):
            self.domain = self.domain.with_plastic(deformation=self.paths or self._with_F)

    def hide_plastic_constants(self) -> None:
        """From now on give samples as a network that was trained without those constants needs."""
        if isinstance(self.law, Yielding) and self.law.phases:
            self.law = Yielding()
            vars(self).pop("domain", None)

    @override
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        if not 0 <= index < self.length(split):
            raise InputError(f"there is no {split} sample {index}, of {self.length(split)}")
        problem, P = read_example(example := self._examples[split][index], self.unit)
        known = self.law if isinstance(self.law, Yielding) and self.law.phases else None
        frames = self._increments.get(example, [example])
        cell = plastic_cell(frames, known, self.paths) if known else problem.cell()
        samples = samples_of(cell, torch.from_numpy(P)[None])
        if self.paths:
            samples |= {f"{name}_frames": self._fields(frames, name)[None] for name in "PF"}
        elif self._with_F:
            samples["F"] = self._fields(frames, "F")
        return _rescaled(samples, problem.display_unit[0])

    def _fields(self, frames: list[Example], name: str) -> Tensor:
        with located(file := frames[0].outputs):
            fields = read_tensors(file, [frame.key for frame in frames], name, self.cell_grid.shape)
            if not np.isfinite(fields).all():
                raise InputError(f"{name} is not finite")
        return torch.from_numpy(fields).float()

    @override
    def problem(self, split: str, index: int) -> tuple[Cell, None] | tuple[PlasticCell, History]:
        if not (isinstance(self.law, Yielding) and self.law.phases) or self.law.features:
            return super().problem(split, index)
        history = history_of(self._examples[split][index])
        samples = self.read(split, index)
        cell = cell_of(samples, self.cell_grid, self.law)
        return solver_problem(cell.replace(law=self.law.holding(samples, history)), 1)

    def _survey(
        self, groups: list[list[Example]], grid: tuple[int, ...] | None, notes: list[str]
    ) -> tuple[list[list[Example]], Problem]:
        """Read every sample once. Return the groups on ``grid``, and the first one's problem."""
        kept, first = [], None
        for group in tqdm(groups, desc="Reading", unit="file", leave=False, disable=None):
            for example in group:
                problem, P = read_example(example, self.unit)
                if grid is not None and problem.shape != tuple(grid):
                    break
                first = first or (example.inputs, problem)
                _check_alike(example.inputs, problem, *first)
                for scheme, worst in self.imbalance.items():
                    own = imbalance(
                        torch.from_numpy(P)[None], Grid(P.shape[2:], problem.size, scheme)
                    )
                    self.imbalance[scheme] = max(worst, own)
                if not problem.unit:
                    notes.append("files that name no unit are taken to be in MPa; see --data.unit")
            else:
                kept.append(group)
        if first is None:
            raise InputError(f"no file is on the grid {list(grid or ())}")
        return kept, first[1]

    def _verdict(self, best: str) -> str:
        chosen = self.cell_grid.derivative
        figures = ", ".join(f"{name} {100 * x:.2g} %" for name, x in self.imbalance.items())
        measured = f"(share of the stress fluctuation that is out of balance: {figures})"
        if self.imbalance[chosen] <= EQUILIBRIUM:
            return f"note: the data is in equilibrium under the {chosen} derivative {measured}"
        under = "no derivative scheme" if self.imbalance[best] > EQUILIBRIUM else f"{best} only"
        return (
            f"warning: the data is in equilibrium under {under} {measured}; using {chosen}. "
            "A model that enforces equilibrium cannot fit that share"
        )


def imbalance(P: Tensor, grid: Grid) -> float:
    """‖P − its projection onto equilibrium‖ / ‖P − its mean‖, of one sample (1, 3, 3, *grid)."""
    P = P.double()
    fluctuation = P.flatten(3) - P.flatten(3).mean(3, keepdim=True)
    scale = max(float(fluctuation.norm()), 1e-4 * float(P.norm()))  # a uniform field has round-off
    return float((P - project_equilibrium(P, grid)).norm()) / scale if scale else 0.0


def _rescaled(samples: Samples, factor: float) -> Samples:
    """The samples in another unit of stress."""
    stresses = samples.keys() & {"E", "stiffness", "crystal_stiffness", "P_mean", "P", "P_frames"}
    factors: dict[str, Any] = dict.fromkeys(stresses, factor)
    if "frame_P" in samples:
        factors["frame_P"] = torch.tensor([factor, 1]).view(2, 1, 1)
    if "constants" in samples:
        of_constants = [factor if name in ("xi_0", "xi_inf", "h_0") else 1 for name in CONSTANTS]
        factors["constants"] = torch.tensor(of_constants)
    return samples | {key: samples[key] * factors[key] for key in factors}


@rank_zero_only
def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _check_alike(path: Path, problem: Problem, first_path: Path, first: Problem) -> None:
    """Refuse a sample that cannot share a batch with the first."""
    for (what, own), other in zip(_traits(problem).items(), _traits(first).values(), strict=True):
        if own != other:
            remedy = "choose one with --data.grid" if what == "grid" else "train on them apart"
            raise InputError(f"{path} has the {what} {own}, but {first_path} has {other}; {remedy}")


def _traits(problem: Problem) -> dict[str, str]:
    return {
        "grid": str(list(problem.shape)),
        "proportions": " : ".join(f"{edge / problem.size[0]:.4g}" for edge in problem.size),
        "constants": "E, nu" if hasattr(problem.constants, "E") else "stiffness",
        "strain": problem.strain,
    }


def _split(
    groups: list[list[Example]], counts: dict[str, int | None], seed: int, notes: list[str]
) -> dict[str, list[Example]]:
    """Deal out whole files, so that no microstructure is both trained and tested on."""
    total = sum(map(len, groups))
    if len(groups) < min(3, total):
        notes.append(
            "with fewer than three files, the splits are increments of the same microstructures, "
            "so the test figures say nothing about new ones"
        )
        groups = [[example] for group in groups for example in group]
    pile = [groups[k] for k in np.random.default_rng(seed).permutation(len(groups))]
    tenth = max(1, int(_HELD_OUT * len(pile))) if len(pile) >= 3 else 0
    splits: dict[str, list[Example]] = {}
    for split, count in counts.items():
        training = split == "train"
        least = at_least(f"n_{split}", int(training) if count is None else count, int(training))
        files = 0 if count is not None else len(pile) if training else tenth
        taken: list[Example] = []
        while pile and (files > 0 or len(taken) < least):
            taken += pile.pop()
            files -= 1
        if len(taken) < least:
            raise InputError(
                f"{len(taken)} of the {total} samples are left for {split}, but {least} are "
                "needed; lower n_train, n_val or n_test"
            )
        splits[split] = taken[:count]
    return splits
