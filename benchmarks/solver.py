"""The reference solver beside muSpectre, both in float64 and converged to 1e-8 (63², spectral)."""

from lightning_pefno.mechanics import solve
from lightning_pefno.study.baselines import relative_error

from . import muspectre
from .common import best_seconds, cells, peak_gigabytes, show

COUNT = 4


def main() -> None:
    """Ours takes one cell at a time here, as the peer does."""
    cell = cells(COUNT, grid=(63, 63), derivative="spectral")
    P = solve(cell, 1e-13).P
    peer = muspectre.quickest(cell, P, 1e-8)
    singles = [cell.select(slice(k, k + 1)) for k in range(COUNT)]
    seconds = best_seconds({"ours": lambda: [solve(one) for one in singles], "muSpectre": peer})
    for name, field in ("ours", solve(cell).P), ("muSpectre", peer()):
        error = relative_error(field[:, :2, :2], P[:, :2, :2])
        show(name, f"{1e3 * seconds[name] / COUNT:.1f} ms a cell, error {error:.1e}")
    show("ours is faster by", f"{seconds['muSpectre'] / seconds['ours']:.1f} times")
    code = "from benchmarks.solver import *; solve(cells(1, grid=(128, 128, 128)))"
    show("peak memory at 128³", f"{peak_gigabytes(code):.2f} GB")
