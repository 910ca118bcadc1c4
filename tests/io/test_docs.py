"""The commands and the examples of the pages that work on files."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from lightning_pefno.cli import grid
from lightning_pefno.io import READERS, read_problem
from tests.io import helpers as h
from tests.io.helpers import PLANE, write


def blocks(page, language):
    text = (h.DATA.parents[1] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def commands(page, checkpoint=""):
    """The words that follow ``pefno`` in each of a page's commands."""
    lines = "".join(blocks(page, "sh")).replace("CKPT", str(checkpoint)).splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("pefno ")]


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
    for words in commands("your-data.md"):
        argv = [name for w in words for name in (sorted(Path().glob(w)) if "*" in w else [w])]
        if argv[0] == "fit":
            argv += ["--trainer.max_epochs=1", "--trainer.logger=false", "--trainer.callbacks=[]"]
        run = pefno(*argv)
        assert run.code == 0, run.err
        assert "--out" not in argv or Path(argv[argv.index("--out") + 1]).exists()


def test_the_commands_of_the_readme_and_the_solvers_pages_run(folder, pefno):
    for name in "material.yaml", "load.yaml":
        shutil.copy(h.DATA / "reference/plastic/aluminium_plane" / name, name)
    h.write_moduli(Path("cell.npz"))
    strain = np.linspace(0, 0.05, 300)
    stress = np.minimum(70e3 * strain, 210 - 110 * np.exp(-strain / 0.06))
    np.savetxt("test.csv", np.c_[strain, stress], "%g", ",", header="eng. strain,eng. stress (MPa)")
    readme = (h.DATA.parents[1] / "README.md").read_text(encoding="utf-8")
    lines = re.findall(r"\| `(pefno\S* (?!fit)[^`]*)` \|", readme)
    for page in "accuracy.md", "plasticity.md", "calibration.md":
        lines += "".join(blocks(page, "sh")).splitlines()
    assert len(lines) >= 10
    for program, *words in map(shlex.split, dict.fromkeys(lines)):
        quick = ["--grid=4"] if words[0] in ("calibrate", "anisotropy") else ["--formats=npz"]
        if program == "pefno-grid":
            assert grid.main(words) == 0
        else:
            assert (run := pefno(*words, *quick)).code == 0, run.err


def test_the_reader_of_ones_own_works(folder):
    try:
        exec(blocks("formats.md", "python")[0], {})
    finally:
        assert READERS.pop(".labels")


def test_the_two_tables_say_the_same(folder):
    first, second = (read_problem("labels.npy", name) for name in ("grains.csv", "grains.yaml"))
    assert np.allclose(first.cell().stiffness.voigt, second.cell().stiffness.voigt)
    assert first.names == second.names
