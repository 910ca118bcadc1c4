"""The true error against time, for plain, refined and network answers; and refined labels."""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer, seed_everything
from matplotlib.figure import Figure

from lightning_pefno.cli.quiet import quiet_lightning
from lightning_pefno.data_modules import Crystals, Polycrystals, Voronoi
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.io import Problem, Result
from lightning_pefno.io.damask.writer import problem_of_cell
from lightning_pefno.mechanics import project_equilibrium, solve
from lightning_pefno.nn import FNO, Physical, Projection
from lightning_pefno.plasticity import simulate
from lightning_pefno.study.problems import PROBLEMS
from lightning_pefno.study.scores import relative_error
from lightning_pefno.training import PeFNO, PgFNO

from .common import show
from .grid_error import distance
from .grid_error_cells import make_job, voronoi
from .plastic_scaling import cpu_seconds

FIGURE = Path("runs/true_error_against_time.png")
Method = Callable[[Problem], Any]


def solver(tolerance: float, problem: Problem) -> Any:
    """The solver that suits the problem."""
    if problem.plastic:
        return simulate(problem.cell(), problem.steps, tolerance=tolerance)
    return solve(problem.cell(), tolerance)


@cache
def local_operator() -> Any:
    """Its weights are read once, as those of the elastic network are."""
    return load_surrogate(packaged_checkpoint().with_name("local_crystals.ckpt"))


@torch.no_grad()
def network(problem: Problem) -> Any:
    """The packaged one. That for plastic cells knows the standard problem ``crystals``."""
    if problem.plastic:
        return predict(problem.cell(), local_operator(), steps=problem.steps)
    return predict(problem.cell(torch.float32))


def means(method: Method, problem: Problem, split: int) -> np.ndarray:
    """The stress over the problem's own voxels."""
    fine = problem.refined(split)
    return Result.of(fine, method(fine), timed=False).averaged(problem).P


def against_time() -> None:
    """One cell of each kind. The truth is a split of 12, with the same time steps."""
    rng, figure = np.random.default_rng(0), Figure((10, 4), layout="constrained")
    copper = make_job(rng, voronoi(rng, (64, 64), 12), "copper", "tension")
    cell, steps = PROBLEMS["crystals"].data().problem("test", 0)
    steps[0].N = 20  # the data has 80, which would flatter the network's time
    problems = {
        "Elastic copper, 64²": copper.problem(),
        "Plastic aluminium, 32², 2 % strain": problem_of_cell(cell, "MPa", steps),
    }
    for axes, (title, problem) in zip(figure.subplots(1, 2), problems.items(), strict=True):
        loose = partial(solver, 1e-3)
        truth = means(partial(solver, 2e-4 if problem.plastic else 1e-5), problem, 12)
        tolerances = (1e-2, 1e-3, 5e-5) if problem.plastic else (1e-2, 1e-4, 1e-9)
        curves = {
            "solver, ever tighter tolerance": [(partial(solver, x), 1) for x in tolerances],
            "solver, split 2, 3 and 4 times": [(loose, split) for split in (2, 3, 4)],
            "network, split 1 to 4 times": [(network, split) for split in (1, 2, 3, 4)],
        }
        for name, runs in curves.items():
            tasks = [partial(means, method, problem, split) for method, split in runs]
            errors = [100 * distance(task(), truth) for task in tasks]
            times = 1e3 * np.array(cpu_seconds(*tasks, rounds=3))
            axes.loglog(times, errors, "o-", label=name)
            show(name, ", ".join(map("{:.2g} % in {:.0f} ms".format, errors, times)))
        axes.set(title=title, xlabel="CPU time, ms", ylabel="True relative L2 error of P, %")
        axes.set(xlim=(3, 1000), ylim=(0.03, 20))
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left" if problem.plastic else "upper right")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=90)
    show("the plot is", str(FIGURE))


def refined_labels() -> None:
    """The true error of small networks on copper at 16², by the split of their labels."""
    with tempfile.TemporaryDirectory() as folder, quiet_lightning():
        parts = {"microstructure": Voronoi((6, 12)), "materials": Crystals(), "cache_dir": folder}
        data = partial(Polycrystals, (16, 16), 256, 0, 16, augment=True, **parts)
        (fine := data(refine=8)).setup("test")
        test = fine.batch("test", list(range(16)))
        floor = relative_error(project_equilibrium(test.P, test.cell.grid), test.P)
        show("the solver on the grid itself", f"{relative_error(solve(test.cell).P, test.P):.2%}")
        show("the nearest field in equilibrium", f"{floor:.2%}")
        for kind, split in (PeFNO, 1), (PeFNO, 2), (PgFNO, 2):
            seed_everything(0, verbose=False)
            head = {"head": Projection()} if kind is PeFNO else {}
            model = kind(backbone=FNO(8, 24, 3, Physical(3)), **head)
            options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
            Trainer(max_epochs=40, enable_model_summary=False, **options).fit(
                model, data(refine=split)
            )
            error = relative_error(predict(test.cell, model).P.detach(), test.P)
            show(f"{kind.__name__}, labels split {split} times", f"{error:.2%}")


def main() -> None:
    """Both parts."""
    against_time()
    refined_labels()
