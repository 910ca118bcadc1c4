"""``pefno solve``: the reference FFT solver on users' files."""

from ..file_options import checked_device, field_parser, on_device


def main(argv: list[str]) -> None:
    """Solve each input."""
    parser = field_parser("solve", "Find the stress field with the reference FFT solver.")
    parser.add_argument(
        "--tolerance", type=float, default=1e-9, help="of the relative residual (default: 1e-9)"
    )
    options = parser.parse_args(argv)

    from ...io import Problem, Result
    from ...mechanics.solver import check_tolerance, solve
    from ..batch import run_batch

    check_tolerance(options.tolerance)
    device = checked_device(options.device)

    def method(problem: Problem) -> tuple[Result, str]:
        solution = solve(on_device(problem.cell(), device), options.tolerance)
        residual = float(solution.residual[0])
        outcome = f"converged in {solution.iterations} iterations, to a residual of {residual:.1e}"
        return Result.of(problem, solution), outcome

    run_batch(options, method)
