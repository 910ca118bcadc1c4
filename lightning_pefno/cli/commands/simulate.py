"""``pefno simulate``: the plastic FFT solver on users' files."""

import argparse
from pathlib import Path

from ..file_options import FORMATS, INPUT_HELP, add_device_option, add_input_options, parse_formats


def main(argv: list[str]) -> None:
    """Follow one microstructure along its load history."""
    options = _parser().parse_args(argv)

    from ..simulate_run import run

    run(options)


def add_history_options(parser: argparse.ArgumentParser) -> None:
    """Add what completes a load history."""
    add = parser.add_argument_group("load history").add_argument
    add("--numerics", type=Path, help="DAMASK's numerics file, for its derivative scheme")
    add("--rate", type=float, help="the strain rate of a typed load, in 1/s (default: 0.001)")
    add(
        "--duration",
        type=float,
        help="its time in seconds, in place of a rate (default for a load of stresses alone: 10)",
    )
    add(
        "--increments",
        type=int,
        help="so many equal ones for a typed load (default: at least 40, of at most 0.2%% strain)",
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pefno simulate",
        description="Follow a plastic polycrystal along a load history, with the FFT solver.",
        epilog="Example: pefno simulate scan.ctf --material copper --load tension_x=5% --out run/",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help=INPUT_HELP)
    add(
        "--out",
        action="append",
        required=True,
        help="a file (.npz fields and curves, .vti for ParaView, .png overview, .csv stress-strain "
        "curve), or a folder that gets all four; may be repeated",
    )
    add(
        "--formats",
        type=parse_formats,
        default=FORMATS,
        help="for a folder (default: npz,vti,png,csv)",
    )
    add(
        "--load",
        help="DAMASK's load file, or an end state: tension_x=5%%, compression_y=100MPa, "
        "shear_xy=10%%, or components (F22=1.05,P11=0)",
    )
    add("--series", type=Path, metavar="FILE.pvd", help="also write a time series for ParaView")
    add(
        "--every", type=int, default=1, metavar="N", help="increments to a frame of it (default: 1)"
    )
    add("--tolerance", type=float, help="of the relative residual (default: 5e-5)")
    add("--max_iterations", type=int, default=5000, help="for an increment (default: 5000)")
    add("--max_cutbacks", type=int, default=8, help="halvings of a failed increment (default: 8)")
    add(
        "--save_every",
        type=float,
        default=20.0,
        metavar="SECONDS",
        help="how often to save the state, from which the same command continues (default: 20)",
    )
    add("--backend", choices=("numba", "torch"), help="default: numba on a CPU, else torch")
    add_device_option(parser)
    add_history_options(parser)
    add_input_options(parser, load=False)
    return parser
