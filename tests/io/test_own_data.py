"""Training on users' own results."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno.data_modules.files import ResultFiles
from lightning_pefno.data_modules.samples import cell_of
from lightning_pefno.errors import InputError
from lightning_pefno.io import write_result
from lightning_pefno.mechanics import solve
from lightning_pefno.nn.yielding import solver_problem
from lightning_pefno.plasticity import simulate
from tests.io import helpers as h
from tests.io.helpers import BLOCK, PLANE, PUBLIC, assert_same, solved

SPLITS = "train", "val", "test"


def write_results(folder, count=3, **changes):
    for n in range(count):
        E = np.random.default_rng(n).uniform(50, 300, 4)[PLANE]
        source = h.write_moduli(folder / "source.npz", E=E, **changes)
        write_result(folder / f"cell{n}.npz", solved(source, load=None))
        source.unlink()
    return folder


def assert_each_stress_solves_its_cell(data):
    for split in SPLITS:
        batch = data.batch(split, list(range(data.length(split))))
        assert_same(batch.P.numpy(), solve(batch.cell).P.numpy(), 1e-5)


@pytest.mark.parametrize("scheme", ["willot", "spectral"])
def test_pairs_are_matched_by_name_and_their_scheme_is_measured(scheme, tmp_path, capsys):
    for path in list(write_results(tmp_path, derivative=scheme).iterdir()):
        arrays = dict(np.load(path))
        np.savez(tmp_path / f"{path.stem}_out.npz", P=arrays["P"])
        np.savez(path, E=arrays["E"], nu=arrays["nu"])
    h.write_moduli(tmp_path / "unsolved.npz")
    data = ResultFiles(str(tmp_path), unit="GPa")
    assert data.cell_grid.derivative == scheme
    assert [data.length(split) for split in SPLITS] == [1, 1, 1]
    assert data.read("train", 0)["E"].min() > 50e3
    assert_each_stress_solves_its_cell(data)
    said = capsys.readouterr().err
    assert f"in equilibrium under the {scheme} derivative" in said
    assert "without a stress are ignored: 'unsolved.npz'" in said


def test_data_out_of_equilibrium_draws_a_warning(tmp_path, capsys):
    ResultFiles(str(write_results(tmp_path)), derivative="spectral")
    assert "warning: the data is in equilibrium under willot only" in capsys.readouterr().err
    h.write_moduli(tmp_path / "noise.npz", P=np.random.default_rng(0).random((3, 3, 7, 5)))
    ResultFiles(str(tmp_path))
    assert "warning: the data is in equilibrium under no derivative" in capsys.readouterr().err


@pytest.mark.parametrize("ids", [PLANE, BLOCK], ids=["2d", "3d"])
def test_the_increments_of_a_damask_result_stay_in_one_split(ids, tmp_path):
    for n in range(4):
        shifted = (ids + n) % 4
        source = h.write_npz(tmp_path / "source.npz", shifted)
        results = [solved(source, load=load) for load in (h.LOAD, "tension_x=0.1%")]
        increments = [(r.F.reshape(3, 3, -1).mean(2), r.P) for r in results]
        h.write_damask_result(tmp_path / "runs" / f"{n}.hdf5", shifted, increments)
    data = ResultFiles(str(tmp_path / "runs"))
    assert_each_stress_solves_its_cell(data)
    corners = [
        [int(data.read(split, k)["grain_ids"].ravel()[0]) for k in range(data.length(split))]
        for split in SPLITS
    ]
    assert [len(some) for some in corners] == [4, 2, 2]
    assert [len(set(some)) for some in corners] == [2, 1, 1]
    last = ResultFiles(str(tmp_path / "runs"), last_increment=True)
    assert last.batch("train", [0, 1]).cell.load.F_mean[:, 0, 0].tolist() == pytest.approx(
        [1.001] * 2
    )
    assert last.length("train") == 2


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"P": np.ones((3, 3, 7, 5))}, {}, "extra.npz holds a stress but no elastic constants"),
        ({"E": np.ones((4, 4)), "nu": 0.3, "P": np.ones((3, 3, 4, 4))}, {}, "--data.grid"),
        ({"E": np.ones((7, 5)), "nu": 0.3, "P": np.ones((7, 5, 3, 3))}, {}, r"\(3, 3, 7, 5\)"),
        ({"E": np.ones((7, 5)), "nu": 0.3, "P": np.full((3, 3, 7, 5), np.nan)}, {}, "P11 is nan"),
        ({}, {"n_train": 2}, "1 of the 3 samples are left for train"),
        ({}, {"grid": (8, 8)}, "no file is on the grid"),
    ],
)
def test_unusable_data_is_refused_with_the_cause(arrays, options, message, tmp_path):
    np.savez(write_results(tmp_path) / "extra.npz", **arrays)
    with pytest.raises(InputError, match=message):
        ResultFiles(str(tmp_path), **options)


def test_the_config_trains_on_a_folder_and_its_checkpoint_predicts(pefno, tmp_path):
    Path("results").mkdir()
    write_results(Path("results"), derivative="spectral", unit="GPa")
    options = "--trainer.max_epochs", 1, "--trainer.logger", "false", "--trainer.callbacks", "[]"
    assert pefno("fit", "--config", "conf/own_data.yaml", *options).code == 0
    (run,) = Path("runs").iterdir()
    assert 0 < json.loads((run / "metrics.json").read_text())["test/rel_l2"] < 2
    checkpoint = run / "checkpoints" / "last.ckpt"
    source = h.write_moduli(tmp_path / "new.npz")
    predicted = pefno("predict", source, "--ckpt_path", checkpoint, "--out", "out.vti")
    assert predicted.code == 0
    assert "spectral derivative" in predicted.out


@h.needs_public
def test_a_real_result_loads_with_damasks_stress_and_scheme():
    path = PUBLIC / "6grains6x7x8_tensionY_singlePhase.hdf5"
    data = ResultFiles(str(path))
    assert data.cell_grid.derivative == "spectral"
    assert data.imbalance["spectral"] < 1e-3 < 0.1 < data.imbalance["willot"]
    samples = [data.read(split, k) for split in SPLITS for k in range(data.length(split))]
    assert len(samples) == 10
    last = max(samples, key=lambda sample: sample["F_mean"][0, 1, 1])
    theirs = pytest.importorskip("damask").Result(path).view(increments=-1)
    P = np.moveaxis(theirs.place("P").reshape(8, 7, 6, 3, 3).swapaxes(0, 2), (3, 4), (0, 1))
    assert_same(last["P"][0].numpy(), P / 1e6, 1e-6)
    given, F = ~last["F_mean"][0].isnan(), torch.from_numpy(theirs.place("F").mean(0).data)
    assert given.sum() == 7
    assert torch.allclose(last["F_mean"][0][given], F[given])
    cell = cell_of(last, data.cell_grid, data.law)
    assert_same(simulate(*solver_problem(cell, 20)).P.numpy(), last["P"].numpy(), 0.02)


@h.needs_public
def test_a_real_result_without_a_stress_is_refused_with_the_phases():
    with pytest.raises(InputError, match="no stress is stored for phase 'A', 'C'"):
        ResultFiles(str(PUBLIC / "4grains2x4x3_compressionY.hdf5"))
