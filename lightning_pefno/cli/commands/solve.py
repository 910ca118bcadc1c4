"""``pefno solve``: the reference FFT solver on users' files."""

from ..file_options import field_parser


def main(argv: list[str]) -> None:
    """Solve each input."""
    parser = field_parser("solve", "Find the stress field with the reference FFT solver.")
    parser.add_argument(
        "--tolerance",
        type=float,
        help="of the relative residual (default: 1e-9, or what suits --refine)",
    )
    options = parser.parse_args(argv)

    from ...io import Result
    from ...mechanics import solve
    from ...mechanics.plane_steps import only_for_large_cells
    from ..batch import run_batch
    from ..refinement import Job

    def method(job: Job) -> None:
        solution = solve(job.problem.cell(device=options.device), job.tolerance or 1e-9)
        residual = float(solution.residual[0])
        outcome = f"converged in {solution.iterations} iterations, to a residual of {residual:.1e}"
        job.finish(Result.of(job.problem, solution), outcome)

    with only_for_large_cells():
        run_batch(options, method, plastic=False)
