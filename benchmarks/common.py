"""Cells, timing and memory."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.data_modules.samples import cell_of, concatenate, samples_of
from lightning_pefno.mechanics import Cell


def cells(count: int, **options: Any) -> Cell:
    """The first cells of a test set, in float32; by default the paper's."""
    data = Polycrystals(**options)
    samples = concatenate([samples_of(data.draw("test", index)) for index in range(count)])
    return cell_of(samples, data.cell_grid, data.law)


def best_seconds(tasks: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each task's best time. The tasks take turns, so that all meet the same noise."""
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def cost(code: str, checkout: Path | None = None) -> tuple[float, float]:
    """The CPU seconds and the peak gigabytes of a fresh process that runs ``code``. Linux only."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    environment, before = os.environ | {"OMP_NUM_THREADS": "1"}, sum(os.times()[2:4])
    words = [sys.executable, "-c", code + report]
    done = subprocess.run(words, cwd=checkout, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return sum(os.times()[2:4]) - before, int(done.stdout.split()[-1]) * 1024 / 1e9


def command(*words: object) -> str:
    """The code that runs ``pefno`` with these words."""
    return f"from lightning_pefno.cli import main\nassert main({list(map(str, words))}) == 0"


def show(label: str, text: str) -> None:
    """Print one line of results."""
    print(f"  {label:<46}{text}", flush=True)
