"""``pefno predict``: the surrogate on users' files, with its error bound."""

from .file_options import checked_device, field_parser, on_device, say


def main(argv: list[str]) -> None:
    """Predict each input."""
    parser = field_parser("predict", "Predict the stress field, with a bound on its error.")
    parser.add_argument("--ckpt_path", help="a checkpoint of fit (default: the packaged weights)")
    parser.add_argument(
        "--tolerance",
        type=float,
        help="iterate on from the network's answer until the error bound is below this",
    )
    options = parser.parse_args(argv)

    import torch

    from ..inference import load_surrogate, predict
    from ..io import Problem, Result
    from ..mechanics.solver import check_tolerance
    from ..report.summary import describe_bound
    from .batch import run_batch

    if options.tolerance is not None:
        check_tolerance(options.tolerance)
    device, model = checked_device(options.device), None
    if options.ckpt_path is not None:
        model = load_surrogate(options.ckpt_path).to(device)
        options.derivative = options.derivative or model.domain.derivative
        options.strain = options.strain or model.domain.strain
    # Rounding the constants would itself be an error that a tight tolerance must not hide.
    dtype = torch.float32 if options.tolerance is None else torch.float64

    @torch.no_grad()
    def method(problem: Problem) -> tuple[Result, str]:
        cell = on_device(problem.cell(dtype), device)
        prediction = predict(cell, model, tolerance=options.tolerance)
        say("warning", prediction.warnings)
        result = Result.of(problem, prediction)
        return result, describe_bound(result)

    run_batch(options, method)
