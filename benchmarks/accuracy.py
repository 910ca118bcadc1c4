"""The error of the packaged weights, beside the untrained iteration with as many learned layers."""

import torch

from lightning_pefno.data_modules import Crystals, FixedLoad, Inclusions, Laminate, RandomLoad
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic, solve
from lightning_pefno.mechanics.tensors import norm
from lightning_pefno.nn import GreenOperator

from .common import cells, show

SHEAR = FixedLoad([[1, 0.004, 0], [0, 1, 0], [0, 0, 1]])


def main() -> None:
    """Mean and worst relative L2 error, and the median largest error in P22."""
    for name, cell in {
        "the paper's test set": cells(100),
        "256²": cells(8, grid=(256, 256)),
        "63 x 96": cells(32, grid=(63, 96)),
        "simple shear": cells(32, loading=SHEAR),
        "random loads": cells(32, loading=RandomLoad()),
        "laminates": cells(32, microstructure=Laminate()),
        "inclusions": cells(32, microstructure=Inclusions()),
        "inclusions, 50 and 300 GPa": _full_contrast(cells(32, microstructure=Inclusions())),
        "isotropic grains, 32³": cells(4, grid=(32, 32, 32)),
        "copper, 64³": cells(2, grid=(64, 64, 64), materials=Crystals()),
    }.items():
        solution = solve(cell)
        P, grid = solution.P, 100 * solution.grid_error.mean()
        model = load_surrogate(packaged_checkpoint(isinstance(cell.stiffness, Anisotropic)))
        error = predict(cell, model).P - P
        relative, largest = 100 * norm(error) / norm(P), error[:, 1, 1].abs().flatten(1).amax(1)
        model.max_layers = model.n_layers
        trained, untrained = (
            float((100 * norm(predict(cell, network).P - P) / norm(P)).mean())
            for network in (
                model,
                GreenOperator(model.n_layers, model.n_layers).requires_grad_(False),
            )
        )
        show(
            f"{name}, {len(P)} cells",
            f"{relative.mean():.3f} %, worst {relative.max():.3f} %, "
            f"{largest.quantile(0.5):.1f} MPa; "
            f"learned layers alone {trained:.3f} %, untrained {untrained:.3f} %; grid {grid:.2g} %",
        )


def _full_contrast(cell: Cell) -> Cell:
    E = cell.stiffness.E
    stiff = E.amax((1, 2), keepdim=True) == E
    return cell.replace(Isotropic(torch.where(stiff, 3e5, 5e4), cell.stiffness.nu))
