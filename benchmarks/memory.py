"""The peak memory of whole commands."""

import math
import tempfile

import numpy as np

from .common import cells, command, cost, show


def main() -> None:
    """The bytes for a voxel leave out what an empty cell takes."""
    with tempfile.TemporaryDirectory() as folder:
        empty = _command_memory(folder, (8, 8))
        for grid in (512, 512), (1024, 1024), (64, 64, 64), (128, 128, 128), (256, 256, 256):
            peak = _command_memory(folder, grid)
            each = 1e9 * (peak - empty) / math.prod(grid)
            show(
                f"pefno predict, {' x '.join(map(str, grid))}",
                f"{peak:.2f} GB, {each:.0f} B a voxel",
            )
        for count in (1000, 10_000):
            options = f"fit --config conf/pefno.yaml --data.n_train {count} --trainer.max_epochs 1"
            options += f" --data.cache_dir {folder} --trainer.default_root_dir {folder}"
            options += " --trainer.logger false --trainer.callbacks [] --model.backbone.n_layers 1"
            peak = cost(command(*options.split()))[1]
            show(f"pefno fit, one layer, {count} samples", f"{peak:.2f} GB")


def _command_memory(folder: str, grid: tuple[int, ...]) -> float:
    C = cells(1, grid=tuple(min(n, 64) for n in grid)).stiffness
    finer = np.ones([max(1, n // 64) for n in grid], np.float32)
    np.savez(f"{folder}/in.npz", E=np.kron(C.E[0], finer), nu=np.kron(C.nu[0], finer))
    return cost(command("predict", f"{folder}/in.npz", f"--out={folder}/out.npz"))[1]
