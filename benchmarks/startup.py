"""The time to start, beside that of importing torch."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from .common import best_seconds, show


def main() -> None:
    """Each command runs in a fresh process."""
    commands = {"import torch": ["-c", "import torch"]}
    for words in ("--help", "fit --help", "predict --help", "compare --help"):
        commands[f"pefno {words}"] = ["-m", "lightning_pefno", *words.split()]
    folder = tempfile.TemporaryDirectory()
    np.savez(cell := f"{folder.name}/cell.npz", E=1 + np.eye(64), nu=np.full((64, 64), 0.3))
    for word in ("solve", "predict"):
        out = f"--out={folder.name}/{word}.npz"
        commands[f"pefno {word}, 64²"] = ["-m", "lightning_pefno", word, cell, out]
    run = partial(subprocess.run, check=True, capture_output=True)
    seconds = best_seconds({k: partial(run, [sys.executable, *v]) for k, v in commands.items()}, 3)
    for name, time in seconds.items():
        show(name, f"{time:.2f} s, {time / seconds['import torch']:.2f} of torch's")
