"""The examples of docs/your-data.md and docs/formats.md."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from lightning_pefno.io import READERS, read_problem
from tests.io import helpers as h
from tests.io.helpers import PLANE, write


def blocks(page, language):
    text = (h.DATA.parents[1] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h.write_ctf(Path("scan.ctf"))
    h.write_vti(Path("grid.vti"))
    h.write_npy(Path("labels.npy"))
    h.write_npy(Path("tomogram.npy"), np.pad([[1, 1]], 3))
    h.write_dream3d(Path("volume.dream3d"), phases=[1, 2, 2, 1])
    h.write_image(Path("micrograph.png"), 255 * (PLANE > 1))
    write(Path("material.yaml"), h.material_text())
    write(Path("load.yaml"), h.load_text())
    write(Path("grains.csv"), blocks("formats.md", "csv")[0])
    write(Path("grains.yaml"), blocks("formats.md", "yaml")[0])
    Path("cells").mkdir()
    for n in range(3):
        h.write_moduli(Path(f"cells/{n}.npz"), nu=0.1 * n)


def test_the_commands_run_in_order(folder, pefno):
    for line in "".join(blocks("your-data.md", "sh")).splitlines():
        _, *words = shlex.split(line)
        argv = [name for w in words for name in (sorted(Path().glob(w)) if "*" in w else [w])]
        if argv[0] == "fit":
            argv += ["--trainer.max_epochs=1", "--trainer.logger=false", "--trainer.callbacks=[]"]
        run = pefno(*argv)
        assert run.code == 0, run.err
        assert "--out" not in argv or Path(argv[argv.index("--out") + 1]).exists()


def test_the_manual_shows_the_example_as_it_is():
    example = h.DATA.parents[1] / "examples/scan_to_stress.py"
    assert blocks("your-data.md", "python") == [example.read_text(encoding="utf-8")]


def test_the_reader_of_ones_own_works(folder):
    try:
        exec(blocks("formats.md", "python")[0], {})
    finally:
        assert READERS.pop(".txt")


def test_the_two_tables_say_the_same(folder):
    first, second = (read_problem("labels.npy", name) for name in ("grains.csv", "grains.yaml"))
    assert np.allclose(first.cell().stiffness.voigt, second.cell().stiffness.voigt)
    assert first.names == second.names
