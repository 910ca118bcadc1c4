"""``pefno predict``: the surrogate on users' files, with its error bound."""

import math

from ...errors import ConvergenceError, InputError
from ..file_options import checked_device, field_parser, on_device, say
from .simulate import add_history_options

#: A few layers of a network cannot settle the stress around pores, so it iterates on to this.
_TOLERANCE_WITH_PORES = 1e-3
_ATTEMPTS = 4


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

    import torch

    from ...inference import Prediction, load_surrogate, predict
    from ...inference.prediction import caution
    from ...io import Problem, Result
    from ...mechanics.solver import check_tolerance
    from ...report.summary import describe_bound
    from ..batch import run_batch

    if options.tolerance is not None:
        check_tolerance(options.tolerance)
    device, model = checked_device(options.device), None
    if options.ckpt_path is not None:
        model = load_surrogate(options.ckpt_path).to(device)
        if options.numerics is None:
            options.derivative = options.derivative or model.domain.derivative
        options.strain = options.strain or model.domain.strain
    if model is not None and model.domain.plastic:
        from ..predict_plastic import run

        run(options, model, device)
        return
    for name in ("numerics", "rate", "duration", "increments"):
        if getattr(options, name) is not None:
            raise InputError(f"--{name} needs a --ckpt_path that was trained on plastic cells")

    @torch.no_grad()
    def method(problem: Problem) -> tuple[Result, str]:
        wanted = options.tolerance
        if wanted is None and problem.void is not None:
            wanted = _TOLERANCE_WITH_PORES
            say("note", [f"with pores, the prediction is iterated on to --tolerance {wanted:g}"])
        # Rounding the constants would itself be an error that a tight tolerance must not hide.
        cell = on_device(problem.cell(torch.float32 if wanted is None else torch.float64), device)
        # The returned region may hold all of the error, but only its share of the stress.
        share = math.sqrt(math.prod(problem.shape) / math.prod(cell.grid.shape))
        tolerance = wanted and wanted * (1 if share == 1 else 0.8 * share)
        for _ in range(_ATTEMPTS):
            prediction = predict(cell, model, tolerance=tolerance)
            assert isinstance(prediction, Prediction)
            result = Result.of(problem, prediction)
            assert result.error_bound is not None
            if wanted is None or result.error_bound <= wanted:
                break
            tolerance *= max(0.5 * wanted / result.error_bound, 0.01)
        else:
            raise ConvergenceError(
                f"the tolerance {wanted:g} was not met: the error bound of the returned region "
                f"stays at {result.error_bound:.2e}"
            )
        of_the_cell = caution(float(prediction.error_bound[0]), tolerance)
        say("warning", [text for text in prediction.warnings if text not in of_the_cell])
        say("warning", caution(result.error_bound, wanted))
        return result, describe_bound(result)

    run_batch(options, method)
