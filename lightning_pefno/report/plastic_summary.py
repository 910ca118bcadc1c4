"""A plastic problem and its result in a few lines of text."""

import numpy as np

from ..errors import printable
from ..io.plastic import PlasticProblem, PlasticResult
from ..plasticity import Phenopowerlaw, PlasticLaw
from .summary import describe_result


def describe_plastic_problem(name: str, problem: PlasticProblem) -> list[str]:
    """The grid, the derivative scheme, the laws and the load history."""
    specimen, steps = problem.specimen, problem.steps
    edges = "" if specimen.edges == "periodic" else f", edges: {specimen.edges}"
    laws = [f"{printable(phase)[:30]} ({_kind(law)})" for phase, law in problem.phases if law]
    first, rate = steps[0], np.abs(np.nan_to_num(steps[0].deformation)).max()
    if first.deformation_key == "F":
        rate = np.abs(np.nan_to_num(first.deformation - np.eye(3))).max() / first.t
    return [
        f"{printable(name)}: {' x '.join(map(str, specimen.shape))} voxels, "
        f"{specimen.derivative} derivative{edges}",
        f"  plastic: {', '.join(laws[:4]) or 'none'}{', ...' * (len(laws) > 4)}",
        f"  load: {sum(step.N for step in steps):,} increments over "
        f"{sum(step.t for step in steps):g} s"
        + (f", starting at a strain rate of {rate:g}/s" if rate else ""),
    ]


def describe_plastic_result(result: PlasticResult) -> list[str]:
    """The end of the curve, the stresses, and the plastic strain."""
    strain, stress = (x[-1] for x in result.equivalent_curve())
    lines = [
        f"  at t = {result.solution.time[-1]:g} s: equivalent strain {100 * strain:.4g} %, "
        f"flow stress {stress / 1e6:.5g} MPa",
        *describe_result(result.stress),
    ]
    for name in ("plastic_strain", "slip"):
        if (field := result.field(name)).any():
            title = name.replace("_", " ")
            lines.append(f"  {title}: mean {field.mean():.4g}, largest {field.max():.4g}")
    return lines


def _kind(law: PlasticLaw) -> str:
    if isinstance(law, Phenopowerlaw):
        return f"{law.lattice}, {law.n_systems} slip systems"
    return "isotropic"
