"""How the time of ``predict`` grows with the grid."""

import math
from functools import partial

import torch

from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict

from .common import best_seconds, cells, show

GRIDS = [[(n, n) for n in (64, 128, 256, 512, 1024)], [(n, n, n) for n in (32, 64, 128)]]


def main() -> None:
    """Each grid resolves the same cell, with the learned layers alone so that the work is equal."""
    network = load_surrogate(packaged_checkpoint())
    network.max_layers = network.n_layers
    for grids in GRIDS:
        tasks = {grid: partial(predict, cells(1, grid=grid), network) for grid in grids}
        with torch.inference_mode():
            seconds = best_seconds(tasks)
        costs = {
            grid: seconds[grid] / math.prod(grid) / math.log(math.prod(grid)) for grid in grids
        }
        for grid in grids:
            text = f"{1e3 * seconds[grid]:8.1f} ms, {costs[grid] / costs[grids[0]]:.2f} of N log N"
            show(" x ".join(map(str, grid)), text)
