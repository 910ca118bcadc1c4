"""``pefno stiffness``: the effective stiffness of a cell."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from .. import file_options
from ..destinations import protect

if TYPE_CHECKING:
    from ...crystal.checks import Floats


def main(argv: list[str]) -> None:
    """Solve six small strains, and print the matrix that takes mean strain to mean stress."""
    parser = argparse.ArgumentParser(
        "pefno stiffness", description="Find a cell's effective stiffness with the FFT solver."
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help=file_options.INPUT_HELP)
    parser.add_argument("--out", type=Path, help="an .npz file for the 6 x 6 matrix")
    parser.add_argument(
        "--tolerance", type=float, default=1e-9, help="of the relative residual (default: 1e-9)"
    )
    file_options.add_device_option(parser)
    file_options.add_input_options(parser, load=False)
    options = parser.parse_args(argv)
    if options.out is not None:
        if options.out.suffix.lower() != ".npz":
            raise InputError(f"--out {options.out}: the suffix must be .npz")
        protect(file_options.files_read([options.input], options), [options.out])
    options.load = "F11=1"  # the input's own load plays no part

    from ...io.formats.npz import FORMAT_VERSION, save_arrays
    from ...mechanics import effective_stiffness
    from ...report.summary import matrix_lines
    from ..batch import within_memory

    file_options.check_device(options.device)
    with within_memory(options.input):
        problem = file_options.read_input(options.input, options)
        file_options.say_notes(problem)
        cell = problem.cell(device=options.device)
        C = effective_stiffness(cell, options.tolerance, region=problem.shape)[0].numpy(force=True)
    factor, unit = problem.display_unit
    shown = C * factor / 1000 if unit else C
    print(f"effective stiffness, in {'GPa' if unit else 'the unit of the elastic constants'}")
    print("(Voigt order 11, 22, 33, 23, 13, 12):", *matrix_lines(shown), sep="\n")
    print(*_engineering_constants(shown), sep="\n")
    if options.out is not None:
        arrays = {"format_version": FORMAT_VERSION, "effective_stiffness": C, "unit": problem.unit}
        save_arrays(options.out, arrays)
        print(f"wrote {options.out}")


def _engineering_constants(C: "Floats") -> list[str]:
    """Young's moduli along the axes, and Hill's isotropic average of a Voigt matrix."""
    import numpy as np

    from ...crystal.voigt import hill_moduli

    S, (E, nu) = np.linalg.inv(C), hill_moduli(C)
    K, G = E / (3 - 6 * nu), E / (2 + 2 * nu)
    return [
        "Young's modulus along x1, x2, x3: " + ", ".join(f"{1 / S[i, i]:.5g}" for i in range(3)),
        f"isotropic (Hill) average: E = {E:.5g}, nu = {nu:.4f}, K = {K:.5g}, G = {G:.5g}",
    ]
