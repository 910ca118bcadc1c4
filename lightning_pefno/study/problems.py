"""The standard problems, on which any model can be scored beside our baselines."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from lightning_pefno.data_modules import (
    Paths,
    PlasticPolycrystals,
    Ramp,
    SlippingCrystals,
    ViscoplasticGrains,
    Voronoi,
)

from ..errors import InputError
from ..inference import packaged_checkpoint
from . import one_step
from .budgets import RIVALS, Budget
from .scores import Entry, Table, Task, score_entries

# As floats, which is how configs give them, so that both have one cache.
_STRETCH: Any = [[1e-3, 0.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
_TENSION: Any = [[1e-3, 0.0, 0.0], [0.0, None, 0.0], [0.0, 0.0, None]]
_PLANE: Any = [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]]
_COMMON = (
    "The grid has 32 x 32 voxels, with Willot's derivative. The test cells are those of the seed "
    "0, solved to a tolerance of 1e-4. A model may train on any other cells."
)


class StandardProblem(NamedTuple):
    """Fixed test cells, with a card that describes them."""

    card: str
    options: dict[str, Any]  #: of ``PlasticPolycrystals``
    budgets: tuple[Budget, ...]  #: a quick, a middling and an accurate setting of the solver

    def data(self, cache_dir: str = "cache", n_test: int = 200) -> PlasticPolycrystals:
        """Its cells. The first 32 validation cells are for choosing a model."""
        return PlasticPolycrystals((32, 32), 1, 32, n_test, 0, **self.options, cache_dir=cache_dir)


PROBLEMS = {
    "viscoplastic": StandardProblem(
        "Ten isotropic grains with von Mises flow, each with its own E, nu, yield stress and "
        "linear hardening. F11 rises to 1.004 in 4 s and 80 increments, and the rest is held.",
        {"materials": ViscoplasticGrains(), "loading": Ramp(_STRETCH, increments=80)},
        (Budget(1, 4), Budget(3, 4, carry=0.4), Budget(10, 4, 0.5, carry=0.4)),
    ),
    "crystals": StandardProblem(
        "10 to 30 randomly oriented grains of fcc aluminium that follow phenopowerlaw. They are "
        "pulled along x to 2 % in 20 s and 80 increments, with free sides.",
        {
            "microstructure": Voronoi((10, 30)),
            "materials": SlippingCrystals(),
            "loading": Ramp(_TENSION, (20.0, 20.0), 80),
        },
        (Budget(1, 6), Budget(3, 6, carry=0.4), Budget(8, 7, 1.5, carry=0.4)),
    ),
    "paths": StandardProblem(
        "The grains of viscoplastic, along random paths in plane strain that turn and reverse. "
        "Each of ten frames takes 1 s, 8 increments, and a strain of 0.05 to 0.15 %.",
        {"materials": ViscoplasticGrains(), "loading": Paths(components=_PLANE)},
        (Budget(1, 2), Budget(1, 4), Budget(2, 4, carry=0.4)),
    ),
}


def card_of(name: str) -> str:
    """What a standard problem is, in a paragraph."""
    return f"{name}: {PROBLEMS[name].card} {_COMMON}"


def name_of(data: Any) -> str | None:
    """That of the standard problem whose test cells this DataModule has, if any."""
    folders = {name: problem.data().cache.folder.name for name, problem in PROBLEMS.items()}
    own = data.cache.folder.name if hasattr(data, "cache") else None
    return next((name for name, folder in folders.items() if folder == own), None)


def scores(name: str, checkpoints: list[Path], cache_dir: str, n_test: int, beyond: bool) -> Table:
    """A row for each checkpoint, for our own weights, and for some settings of the solver."""
    problem = PROBLEMS[name]
    task = Task(name, problem.data(cache_dir, n_test), [], RIVALS)
    labels = (
        ["yours"] if len(checkpoints) == 1 else [f"yours_{k + 1}" for k in range(len(checkpoints))]
    )
    entries = {label: Entry.of(path, {}) for label, path in zip(labels, checkpoints, strict=True)}
    for path, entry in zip(checkpoints, entries.values(), strict=True):
        if not (entry.network and entry.network.domain.plastic):
            raise InputError(f"{path}: it was trained on elastic cells, but {name} is plastic")
    ours = packaged_checkpoint().with_name(f"local_{name}.ckpt")
    entries["local_operator"] = Entry.of(ours, {})
    for budget in problem.budgets:
        entries[f"solver_{budget.name}"] = Entry(budget, {"solver/increments": budget.increments})
    table = score_entries(task, entries, beyond)
    if not all(math.isfinite(table[label]["test/rel_l2"]) for label in labels):
        raise InputError("a checkpoint's stress is not finite on these cells")
    return table | (one_step.rows(task) if name == "viscoplastic" else {})
