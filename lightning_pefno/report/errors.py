"""A result's errors in words: how large each is, and which figures may be trusted."""

import math

import numpy as np

from ..io import Result

#: An error above the first comes with advice, which aims at the second.
_WARN_ABOVE, _AIM = 0.02, 0.01
#: Likewise an iteration's error that is so many times its tolerance.
_MAGNIFIED = 10
_MOST_NAMED = 6


def describe_errors(result: Result) -> list[str]:
    """A line for each source of error, the largest first."""
    describe = {
        "grid": _grid,
        "time steps": _time_steps,
        "network": _network,
        "iteration": _iteration,
    }
    lines = ["  errors, the largest first (estimated, relative L2 of P, unless stated):"]
    lines += [f"    {source + ':':<12}{describe[source](result)}" for source in result.errors()]
    return [*lines, "    not covered: how the real boundaries differ from the voxels' staircase"]


def errors_in_brief(result: Result) -> str:
    """The same in one line."""
    sizes = {source: percent(error) for source, error in result.errors().items()}
    if result.error_bound is not None:
        sizes["network"] = _network(result)
    return "estimated errors of P: " + ";  ".join(f"{k} {size}" for k, size in sizes.items())


def cautions(result: Result) -> list[str]:
    """The warning on increments that are too long, if they are."""
    steps = result.steps
    if steps is None or not (error := max(steps.curve, steps.strain, steps.field)) > _WARN_ABOVE:
        return []
    confined = any(s.deformation_key == "L" and not s.free.any() for s in result.problem.steps)
    pressure = "; as in DAMASK, each increment of L changes the volume, which builds up pressure"
    return [
        f"the load's increments are too long, and cause an error of about {percent(error)}; take "
        f"{math.ceil(error / _AIM)} times as many, or let --accuracy choose{pressure * confined}"
    ]


def too_close_to_call(result: Result) -> list[str]:
    """The grains that the grid's error could put ahead of the most stressed one, if any."""
    if (errors := result.grain_errors) is None:
        return []
    means = np.where(result.specks, -np.inf, result.grains.mean(result.von_mises))
    first, *others = np.argsort(-means, kind="stable")
    close = errors.too_close(first, np.array(others, int), means[first] - means[others])
    if not len(rivals := result.grains.ids[others][close]):
        return []
    names = ", ".join(map(str, rivals[:_MOST_NAMED]))
    more = f" and {len(rivals) - _MOST_NAMED:,} more" * (len(rivals) > _MOST_NAMED)
    return [f"    too close to call beside it, given the grid's error: {names}{more}"]


def percent(error: float) -> str:
    """To two digits."""
    return "unknown" if math.isnan(error) else f"{float(f'{100 * error:.2g}'):g} %"


def _grid(result: Result) -> str:
    grid, grains = result.grid, result.grain_errors
    if grid is None or grains is None:
        cause = "" if grid is None else f", since {grid.unknown}"
        return f"unknown{cause}; the solver measures it with --refine {2 * result.split}"
    remedy = f"; --refine {2 * result.split} lessens it" * (grid.voxels > _WARN_ABOVE)
    return (
        f"{percent(grid.voxels)} in voxel values, {percent(grains.overall)} in grain means, and "
        f"roughly {percent(float(f'{grid.mean:.0e}'))} in the cell's mean{remedy}"
    )


def _time_steps(result: Result) -> str:
    assert result.steps is not None
    if result.steps.unknown:
        return f"unknown, since {result.steps.unknown}; compare with a run of more increments"
    field, curve = percent(result.steps.field), percent(result.steps.curve)
    return f"{field} in voxel values, and up to {curve} of the peak in the curve"


def _iteration(result: Result) -> str:
    magnified = result.steps is not None and result.steps.magnification > _MAGNIFIED
    remedy = ", as this history magnifies each increment's; a smaller --tolerance lessens it"
    return percent(result.errors()["iteration"]) + remedy * magnified


def _network(result: Result) -> str:
    """A network's error estimate; or its error bound, and whether that is a guarantee."""
    if result.error_bound is None:
        size = percent(result.error_estimate or 0)
        return f"error estimate: {size}" if result.estimate_holds else "error unknown"
    if not result.error_bound < math.inf:
        return "error bound: none was found, so the stress may be wrong by any amount"
    size = f"{_rounded_up(100 * result.error_bound):g}"
    kind = "guaranteed" if result.guaranteed else "an estimate at finite strain"
    return f"error bound: {size} % in the energy norm ({kind})"


def _rounded_up(value: float) -> float:
    """To two digits, and never down, since a bound must hold as it is printed."""
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1.0
    return math.ceil(value / last_digit - 1e-9) * last_digit
