"""``pefno predict``: a network on users' files, with a measure of its error."""

import argparse
import math
from functools import partial
from typing import TYPE_CHECKING, Any

from ...errors import ConvergenceError, InputError
from ...support.options import check_tolerance
from ..file_options import add_history_options, check_device, field_parser, say

if TYPE_CHECKING:
    from ..refinement import Job

#: A few layers of a network cannot settle the stress around pores, so it iterates on to this.
_TOLERANCE_WITH_PORES = 1e-3
_ATTEMPTS = 4
_MEAN_F = (
    "this model gives only P, so the Cauchy and von Mises stresses take the mean F; "
    "beyond the estimate, they err by about the local strain"
)


def main(argv: list[str]) -> None:
    """Predict each input."""
    parser = field_parser(
        "predict",
        "Predict the stress field, with a bound on its error. A model of plastic cells takes "
        "the files of simulate, and gives an estimate of its error.",
    )
    parser.add_argument("--ckpt_path", help="a checkpoint of fit (default: the packaged weights)")
    parser.add_argument(
        "--tolerance",
        type=float,
        help="iterate on from the network's answer until the error bound is below this; "
        "a plastic model gives way to the solver where it cannot promise this",
    )
    add_history_options(parser)
    options = parser.parse_args(argv)
    if options.tolerance is not None:
        check_tolerance(options.tolerance)
    check_device(options.device)

    import torch

    from ...inference import load_surrogate
    from ...mechanics.plane_steps import only_for_large_cells
    from ..batch import run_batch

    model = trained = None
    if options.ckpt_path is not None:
        model = load_surrogate(options.ckpt_path).to(options.device)
        if options.numerics is None:
            options.derivative = options.derivative or model.domain.derivative
        options.strain, trained = options.strain or model.domain.strain, model.domain.plastic
    if trained and options.strain == "small":
        raise InputError("a plastic model works at finite strain; drop --strain small")
    if trained and options.accuracy:
        raise InputError("a plastic model cannot choose its time steps; use simulate --accuracy")
    options.foreign = bool(trained and trained.foreign)
    method = partial(_with_an_estimate if trained else _with_a_bound, options, model)
    with torch.no_grad(), only_for_large_cells():
        # A model that knows no plastic constants takes the files of an elastic one.
        run_batch(options, method, plastic=bool(trained and trained.laws))


def _with_an_estimate(options: argparse.Namespace, model: Any, job: "Job") -> None:
    """A model of plastic cells knows how well it did on cells like its training cells."""
    import torch

    from ...inference import predict
    from ...io import Result

    problem = job.problem
    steps, dtype = (problem.steps, None) if problem.plastic else (None, torch.float32)
    cell = problem.cell(dtype, options.device)
    answer: Any = predict(cell, model, steps=steps, tolerance=options.tolerance)
    if not job.targets:
        return job.finish(Result.of(problem, answer))
    notes = [_MEAN_F] if answer.F is None else []
    say("note", notes)
    say("warning", answer.warnings)
    problem.notes += [*notes, *answer.warnings]
    meaning = "90 % of cells like this one stay below that relative L2 error"
    if answer.solved:
        meaning = "the answer is from the solver, since the network could not promise the tolerance"
    result = Result.of(problem, answer)
    return job.finish(result, *[meaning] * result.estimate_holds)


def _with_a_bound(options: argparse.Namespace, model: Any, job: "Job") -> None:
    """An elastic prediction is iterated on until the bound of the returned region is as wanted."""
    import torch

    from ...inference.prediction import caution, predict
    from ...io import Result

    problem, wanted = job.problem, job.tolerance
    if wanted is None and problem.void is not None:
        wanted = _TOLERANCE_WITH_PORES
        say("note", [f"with pores, the prediction is iterated on to --tolerance {wanted:g}"])
    # Rounding the constants would itself be an error that a tight tolerance must not hide.
    cell = problem.cell(torch.float32 if wanted is None else torch.float64, options.device)
    # The returned region may hold all of the error, but only its share of the stress.
    share = math.sqrt(math.prod(problem.shape) / math.prod(cell.grid.shape))
    tolerance = wanted and wanted * (1 if share == 1 else 0.8 * share)
    for _ in range(_ATTEMPTS):
        prediction: Any = predict(cell, model, tolerance=tolerance)
        result = Result.of(problem, prediction)
        assert result.error_bound is not None
        if wanted is None or tolerance is None or result.error_bound <= wanted:
            break
        tolerance *= max(0.5 * wanted / result.error_bound, 0.01)
    else:
        raise ConvergenceError(
            f"the tolerance {wanted:g} was not met: the error bound of the returned region "
            f"stays at {result.error_bound:.2e}"
        )
    say("warning", model.cautions(cell) if model is not None and wanted is None else [])
    say("warning", caution(result.error_bound, wanted))
    job.finish(result)
