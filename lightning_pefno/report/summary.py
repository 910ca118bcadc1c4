"""A problem and its result in a few lines of text."""

import math

import numpy as np

from ..errors import printable
from ..io import Problem, Result
from ..io.result import SPECK_POINTS


def describe_problem(name: str, problem: Problem) -> list[str]:
    """The grid, the method's settings and the load."""
    edges = "" if problem.edges == "periodic" else f", edges: {problem.edges}"
    return [
        f"{printable(name)}: {' x '.join(map(str, problem.shape))} voxels, {problem.strain} "
        f"strain, {problem.derivative} derivative{edges}",
        f"  load: {describe_load(problem)}",
    ]


def describe_load(problem: Problem) -> str:
    """What differs from F = I, in the form that ``--load`` takes."""
    factor, unit = problem.display_unit
    F, P = problem.load.F_mean[0].tolist(), problem.load.P_mean[0].tolist()
    components = [
        f"P{i + 1}{j + 1}={P[i][j] * factor:.6g}{unit if P[i][j] else ''}"
        if math.isnan(F[i][j])
        else f"F{i + 1}{j + 1}={F[i][j]:.8g}"
        for i, j in np.ndindex(3, 3)
        if F[i][j] != (i == j)
    ]
    return ", ".join(components) or "none (F = I)"


def describe_result(result: Result) -> list[str]:
    """The mean stress, and where the von Mises stress is highest."""
    factor, unit = result.problem.display_unit
    field = result.von_mises
    mean = factor * result.P.mean(axis=tuple(range(2, result.P.ndim)), dtype=np.float64)
    voxel = tuple(int(i) for i in np.unravel_index(field.argmax(), field.shape))
    grain, grain_mean = result.most_stressed_grain()
    suffix = f" {unit}" if unit else ""
    filled, specks = result.problem.filled, int(result.specks.sum())
    doubt = ", a filled point" if filled is not None and filled[voxel] else ""
    if result.specks[result.grains.of_voxel[field.argmax()]]:
        doubt += ", in a speck"
    left_out = f" ({specks:,} specks of under {SPECK_POINTS} points are left out)" if specks else ""
    return [
        f"  mean P, in {unit or 'the unit of the elastic constants'}:",
        *matrix_lines(mean),
        f"  von Mises stress: mean {factor * field.mean(dtype=np.float64):.5g}{suffix}, "
        f"largest {factor * field.max():.5g}{suffix} at voxel {voxel}{doubt}",
        f"  most stressed of {len(result.grains.ids) - specks:,} grains: "
        f"{grain_label(result.problem, grain)}, with a mean of {factor * grain_mean:.5g}{suffix}"
        + left_out,
    ]


def describe_bound(result: Result) -> str:
    """The error bound of a prediction, and whether it is a guarantee."""
    assert result.error_bound is not None
    if not result.error_bound < math.inf:
        return "error bound: none was found, so the stress may be wrong by any amount"
    size = f"{_rounded_up(100 * result.error_bound):g}"
    kind = "guaranteed" if result.guaranteed else "an estimate at finite strain"
    return f"error bound: {size} % in the energy norm ({kind})"


def _rounded_up(value: float) -> float:
    """To two digits, and never down, since a bound must hold as it is printed."""
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1.0
    return math.ceil(value / last_digit - 1e-9) * last_digit


def grain_label(problem: Problem, grain: int) -> str:
    """A grain's number, and its name if it has one."""
    name = printable(problem.names.get(grain, ""))[:40]
    return f"{grain} ({name})" if name else str(grain)


def matrix_lines(matrix: np.ndarray) -> list[str]:
    """Aligned rows, with five digits of the largest entry."""
    largest = float(np.abs(matrix).max()) or 1.0
    decimals = 4 - math.floor(math.log10(largest))
    style = f"z12.{max(decimals, 0)}f" if -4 < decimals < 9 else "z12.4g"
    return ["  " + "".join(format(x, style) for x in row) for row in matrix.round(decimals)]
