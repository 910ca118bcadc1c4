"""A problem and its result in a few lines of text."""

import math

import numpy as np

from ..errors import printable
from ..io import Problem, Result
from ..io.result import SPECK_POINTS
from ..plasticity.laws import CrystalLaw, FlowLaw, Phenopowerlaw
from .errors import describe_errors, too_close_to_call


def describe_problem(name: str, problem: Problem) -> list[str]:
    """The grid, the method's settings, any plastic laws, and the load."""
    edges = "" if problem.edges == "periodic" else f", edges: {problem.edges}"
    lines = [
        f"{printable(name)}: {' x '.join(map(str, problem.shape))} voxels, {problem.strain} "
        f"strain, {problem.derivative} derivative{edges}"
    ]
    if problem.plastic:
        laws = [f"{phase} ({_kind(law)})" for law, phase in plastic_phases(problem).items()]
        lines.append(f"  plastic: {', '.join(laws[:4]) or 'none'}{', ...' * (len(laws) > 4)}")
    return [*lines, f"  load: {describe_load(problem)}"]


def plastic_phases(problem: Problem) -> dict[FlowLaw, str]:
    """Each plastic law of a problem, with the name of its phase."""
    materials = problem.crystals.materials if problem.crystals else []
    pairs = zip(problem.laws or [], materials, strict=False)
    return {law: printable(material.name)[:24] for law, material in pairs if law}


def _kind(law: FlowLaw) -> str:
    if type(law) is Phenopowerlaw:
        return f"{law.lattice}, {law.n_systems} slip systems"
    if isinstance(law, CrystalLaw):
        return f"{law.lattice}, {law.damask_type}, {law.n_systems} systems"
    return getattr(law, "name", "isotropic")


def describe_load(problem: Problem) -> str:
    """A history's length and rate; or what differs from F = I, in the form of ``--load``."""
    steps, (factor, unit) = problem.steps, problem.display_unit
    if problem.plastic:
        first = steps[0]
        rates = (
            (first.deformation - np.eye(3)) / first.t
            if first.deformation_key == "F"
            else first.deformation
        )
        rate = np.abs(np.nan_to_num(rates)).max()
        start = f", starting at a strain rate of {rate:g}/s" if rate else ""
        return f"{steps.n_increments:,} increments over {steps.duration:g} s{start}"
    F, P = (mean[0].tolist() for mean in steps.end())
    components = [
        f"P{i + 1}{j + 1}={P[i][j] * factor:.6g}{unit if P[i][j] else ''}"
        if math.isnan(F[i][j])
        else f"F{i + 1}{j + 1}={F[i][j]:.8g}"
        for i, j in np.ndindex(3, 3)
        if F[i][j] != (i == j)
    ]
    return ", ".join(components) or "none (F = I)"


def describe_result(result: Result) -> list[str]:
    """The end of any curve, the stresses, any plastic strain, and the error."""
    lines = _stresses(result)
    if result.curve is not None:
        strain, stress = (x[-1] for x in result.curve.equivalent())
        flow = f"equivalent strain {100 * strain:.4g} %, flow stress {stress / 1e6:.5g} MPa"
        lines.insert(0, f"  at t = {result.curve.time[-1]:g} s: {flow}")
    for name, field in result.fields.items():
        if field.shape == result.problem.shape and field.any():
            title = name.replace("_", " ")
            lines.append(f"  {title}: mean {field.mean():.4g}, largest {field.max():.4g}")
    return lines + describe_errors(result)


def _stresses(result: Result) -> list[str]:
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
        *too_close_to_call(result),
    ]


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
