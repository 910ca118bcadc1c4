"""The error bound over the true error, in float32, on random cells, loads and networks."""

import itertools

import torch

from lightning_pefno.data_modules import Crystals, Inclusions, Laminate, RandomLoad, Voronoi
from lightning_pefno.inference import predict
from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic, law_for, solve
from lightning_pefno.mechanics.bound import energy_error
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.nn import FNO, Curl, Domain, GreenOperator, Physical

from .common import cells, show

KINDS = (
    {"grid": (32, 32), "microstructure": Voronoi()},
    {"grid": (21, 30), "microstructure": Inclusions(), "derivative": "spectral"},
    {"grid": (16, 25), "microstructure": Laminate()},
    {"grid": (8, 9, 10), "materials": Crystals()},
)
CONTRASTS = (3, 10, 100, 1000)


def main() -> None:
    """Each strain measure gets 320 cells under four networks, and the paper's test set."""
    torch.manual_seed(0)
    for strain in ("small", "finite"):
        ratios = []
        for seed, (kind, contrast) in enumerate(itertools.product(KINDS, CONTRASTS)):
            options = {"loading": RandomLoad((0.001, 0.004)), "law": law_for(strain), "seed": seed}
            ratios.append(_ratios(_spread(cells(20, **kind, **options), contrast)))
        _show(f"{strain} strain, contrasts up to 1000", torch.cat(ratios, dim=1))
        paper = _ratios(cells(100, law=law_for(strain)))
        for name, row in zip(
            ("packaged", "untrained", "random", "untrained FNO"), paper, strict=True
        ):
            _show(f"{strain} strain, the paper's cells, {name}", row)


@torch.no_grad()
def _ratios(cell: Cell) -> torch.Tensor:
    scrambled, fno = GreenOperator(4, 4), FNO(8, 4, 1, Physical())
    for weight in scrambled.parameters():
        weight.normal_(0, 0.1)
    fno.build(Domain.of([cell]), Curl())
    P, iteration, rows = solve(cell, 1e-10).P, Iteration(cell.to(torch.float64)), []
    for network in (None, GreenOperator(4, 4), scrambled, fno):
        prediction = predict(cell, network)
        rows.append(prediction.error_bound / energy_error(iteration, prediction.P.double(), P))
    return torch.stack(rows)


def _spread(cell: Cell, contrast: float) -> Cell:
    """Stretch each cell's moduli, on a logarithmic scale, to the given contrast."""
    C = cell.stiffness
    if isinstance(C, Anisotropic):
        factors = contrast ** torch.rand(*C.voigt.shape[:2], 1, 1)
        return cell.replace(Anisotropic(C.grain_ids, C.voigt * factors))
    level = (C.E / C.E.amin((1, 2), keepdim=True)).log()
    return cell.replace(Isotropic(contrast ** (level / level.amax((1, 2), True).clamp(1e-9)), C.nu))


def _show(label: str, ratios: torch.Tensor) -> None:
    finite = ratios[ratios.isfinite()]
    show(
        label,
        f" {ratios.numel()} cases, {int((~(ratios >= 1)).sum())} below 1, "
        f"least {finite.min():.3f}, "
        f"median {ratios.median():.2f}, {ratios.numel() - len(finite)} unbounded",
    )
