"""The time to start, beside that of importing torch, and of ``simulate`` in another checkout.

For the second, set PEFNO_PEER to that checkout, and PEFNO_EXAMPLE to a folder with
20grains16x16x16.vti, material.yaml and tensionX.yaml, from examples/grid of DAMASK's repository.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from .common import best_seconds, command, cost, show


def beside_a_peer(peer: Path, example: Path, pairs: int = 3) -> None:
    """The two checkouts take turns. A first pair, which may have to compile, is left out."""
    if not (peer / "lightning_pefno").is_dir():  # or the installed package would stand in for it
        raise SystemExit(f"{peer} is not a checkout of this project")
    checkouts = Path(__file__).resolve().parents[1], peer
    files = [example / "20grains16x16x16.vti", "--material", example / "material.yaml"]
    files += ["--load", example / "tensionX.yaml"]
    for label, outputs in ("all files", ""), ("one .vti", "fields.vti"):
        with tempfile.TemporaryDirectory() as folder:
            code = command("simulate", *files, f"--out={folder}/{outputs}")
            runs = [cost(code, checkout)[0] for checkout in checkouts * (pairs + 1)]
        ours, theirs = np.reshape(runs, (-1, 2))[1:].T
        times = f"{np.median(ours):.2f} s beside {np.median(theirs):.2f} s"
        show(f"pefno simulate, {label}", f"{times}, {np.median(ours / theirs):.2f} of the peer's")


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
    peer, example = os.environ.get("PEFNO_PEER"), os.environ.get("PEFNO_EXAMPLE")
    if peer and example:
        beside_a_peer(Path(peer).resolve(), Path(example).resolve())
    else:
        show("pefno simulate", "skipped: set PEFNO_PEER and PEFNO_EXAMPLE")
