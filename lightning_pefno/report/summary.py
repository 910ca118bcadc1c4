"""A problem and its result in a few lines of text."""

import math

import numpy as np

from ..errors import printable
from ..io import Problem, Result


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
    return [
        f"  mean P, in {unit or 'the unit of the elastic constants'}:",
        *matrix_lines(mean),
        f"  von Mises stress: mean {factor * field.mean(dtype=np.float64):.5g}{suffix}, "
        f"largest {factor * field.max():.5g}{suffix} at voxel {voxel}",
        f"  most stressed of {len(result.grains.ids):,} grains: "
        f"{grain_label(result.problem, grain)}, with a mean of {factor * grain_mean:.5g}{suffix}",
    ]


def describe_bound(result: Result) -> str:
    """The error bound of a prediction, and whether it is a guarantee."""
    assert result.error_bound is not None
    size = f"{100 * result.error_bound:.2g}" if result.error_bound < 0.99 else "over 99"
    kind = "guaranteed" if result.guaranteed else "an estimate at finite strain"
    return f"error bound: {size} % in the energy norm ({kind})"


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
