"""How the plastic solver scales with threads and with the grid."""

import math
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy.spatial import cKDTree

from lightning_pefno.mechanics import metal_stiffness
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, Simulation, simulate

from .common import best_seconds, command, cost, show

LAW = Phenopowerlaw(xi_0=31e6, xi_inf=63e6, h_0=75e6, a=2.25, h_sl_sl=[1, 1, *[1.4] * 5])
STRETCH = np.diag([1e-3, -5e-4, -5e-4])


def cpu_seconds(*tasks: Callable[[], object], rounds: int) -> list[float]:
    """Each task's least processor time, which other programs on the machine hardly change."""
    times = [
        [timeit.Timer(x, timer=time.process_time).timeit(1) for x in tasks] for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def grains(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The same 20 grains on any grid, and their orientations."""
    random = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij"), -1)
    q = random.normal(size=(20, 4))
    ids = cKDTree(random.random((20, len(shape))), boxsize=1).query(points)[1]
    return ids, q / np.linalg.norm(q, axis=1, keepdims=True)


def aluminium(shape: tuple[int, ...]) -> PlasticCell:
    """A cell of those grains."""
    ids, orientation = grains(shape)
    return PlasticCell(ids[None], metal_stiffness("aluminium"), LAW, orientation=orientation)


def threads() -> None:
    """A whole run at 64³, with its set-up."""
    cell = aluminium((64, 64, 64))

    def run(count: int) -> None:
        torch.set_num_threads(count)
        simulate(cell, LoadStep(5, 20, dot_F=STRETCH), tolerance=1e-3)
        torch.set_num_threads(1)

    one, two = best_seconds({"one": partial(run, 1), "two": partial(run, 2)}, rounds=3).values()
    show("64 x 64 x 64, one and two threads", f"{one:.2f} s and {two:.2f} s: {one / two:.2f} times")


def growth() -> None:
    """The time of an iteration, from increments of five iterations each."""
    for grids in [(n, n) for n in (64, 256, 1024)], [(n, n, n) for n in (16, 32, 64, 128)]:
        first = None
        for grid in grids:
            increments = iter(Simulation(aluminium(grid), LoadStep(1, 4, dot_F=STRETCH), budget=5))
            seconds = cpu_seconds(increments.__next__, rounds=4)[0] / 5
            N = math.prod(grid)
            first = first or seconds / N / math.log(N)
            share = seconds / N / math.log(N) / first
            text = f"{1e3 * seconds:7.1f} ms, {1e9 * seconds / N:.0f} ns a voxel"
            show(" x ".join(map(str, grid)), f"{text}, {share:.2f} of N log N")


def memory() -> None:
    """The whole command at 128³, with all four outputs and a saved state."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/grains.npy", grains((128, 128, 128))[0])
        words = f"simulate {folder}/grains.npy --material aluminium --load tension_x=0.1% "
        words += f"--increments 1 --save_every 0 --out {folder}/out/"
        peak = cost(command(*words.split()))[1]
        show("pefno simulate, 128 x 128 x 128", f"{peak:.2f} GB")
