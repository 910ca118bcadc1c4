"""Plastic samples, and what networks are shown of them."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal import voigt
from lightning_pefno.crystal.slip import symmetry
from lightning_pefno.data_modules.samples import cell_of, mirrored
from lightning_pefno.mechanics.tensors import rotation_matrices
from lightning_pefno.nn import CoarseSolve, Constants, Domain
from lightning_pefno.nn.scales import Scales
from lightning_pefno.nn.yielding import COARSE_FIELDS, solver_problem
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate
from tests.helpers import ROOT
from tests.surrogates.helpers import IDS, XI, plastic_data, ramp, relative, viscoplastic

TURNS = Rotation.random(10, 0)
STIFFNESS = {
    "cF": voigt.cubic(107e3, 60e3, 28e3),
    "hP": voigt.hexagonal(160e3, 90e3, 66e3, 181e3, 46e3),
}
LAWS = {
    "cF": Phenopowerlaw(xi_0=31, xi_inf=63, h_0=75),
    "hP": Phenopowerlaw(lattice="hP", N_sl=[3, 3, 0, 12], c_over_a=1.59, xi_0=[60, 40, 1, 90]),
}


def crystal(lattice, turns=TURNS):
    orientation = np.roll(turns.as_quat(), 1, axis=1)
    return PlasticCell(IDS[None], STIFFNESS[lattice], LAWS[lattice], orientation=orientation)


def channels(cell, steps=ramp()):
    cell = yielding_cell(cell, steps)
    return Constants()(cell, Scales.of(cell), Domain.of([cell]))[0]


def two_phases():
    laws = [LAWS["hP"], None, viscoplastic().laws[0], LAWS["cF"]]
    orientation = np.roll(TURNS.as_quat(), 1, axis=1)
    return PlasticCell(
        IDS[None], STIFFNESS["cF"], laws, orientation=orientation, phase=np.arange(10) % 4
    )


@pytest.mark.parametrize("make", [viscoplastic, lambda: crystal("hP"), two_phases])
def test_the_tensors_hold_the_whole_problem(make):
    again = simulate(*solver_problem(yielding_cell(make(), ramp(3.0)), 20))
    assert relative(again.P, simulate(make(), ramp(3.0)).P) < 1e-4
    assert channels(make()).abs().max() < 10


@pytest.mark.parametrize("lattice", LAWS)
def test_a_crystals_symmetry_changes_no_channel_but_any_other_turn_does(lattice):
    alike = Rotation.from_matrix(symmetry(lattice)[1:11])
    seen = channels(crystal(lattice))
    torch.testing.assert_close(channels(crystal(lattice, TURNS * alike)), seen, atol=1e-4, rtol=0)
    about_c = Rotation.from_euler("z", 15, degrees=True)  # which no hexagonal stiffness shows
    assert (channels(crystal(lattice, TURNS * about_c)) - seen).abs().max() > 0.1


def test_quaternions_turn_as_scipys_do():
    q = torch.tensor(np.roll(TURNS.as_quat(), 1, axis=1), dtype=torch.float32)
    np.testing.assert_allclose(rotation_matrices(q[None])[0], TURNS.as_matrix(), atol=1e-6)


def test_the_channels_show_every_constant_and_the_load_but_not_the_unit():
    seen = channels(viscoplastic())
    torch.testing.assert_close(channels(viscoplastic(unit=1e6)), seen, atol=1e-4, rtol=0)
    changes = {"xi_0": 1.2 * XI, "xi_inf": 900, "h_0": 1e4, "a": 2, "n": 10, "dot_gamma_0": 1e-2}
    others = [channels(viscoplastic(**{name: x})) for name, x in changes.items()]
    others += [channels(viscoplastic(), step) for step in (ramp(8), ramp(8, np.diag([5e-4, 0, 0])))]
    assert min((other - seen).abs().max() for other in others) > 0.1


def test_a_path_is_straight_only_if_it_is_one_steady_ramp():
    halves = [LoadStep(1, 3, F=np.diag([1.001, 1, 1])), ramp(3)]
    cell = yielding_cell(viscoplastic(), halves)
    assert cell.law.history is None
    assert (cell.load.F_mean[0, 0, 0], cell.law.tensors["duration"]) == pytest.approx((1.004, 4))
    for second in ramp(1, np.diag([-1e-3, 0, 0])), ramp(1, np.diag([3e-3, 0, 0])):
        assert yielding_cell(viscoplastic(), [ramp(3), second]).law.history is not None


@pytest.mark.parametrize("crystals", [False, True])
def test_a_mirror_image_has_the_stress_and_the_coarse_solve_of_its_own_cell(crystals, tmp_path):
    data, features = plastic_data(tmp_path, crystals), CoarseSolve(2, 3)
    data.cache_solves_of(features)
    data._prepare(["train"])
    for axes in [], [0], [0, 1]:
        image = mirrored(data.read("train", 1), axes)
        cell = cell_of(image, data.cell_grid, data.law)
        assert (
            relative(image["P"], simulate(*solver_problem(cell, data.loading.increments)).P) < 1e-3
        )
        for name, field in features.solve(cell).items():
            assert relative(image[COARSE_FIELDS[name]], field) < 1e-3


def test_no_two_splits_share_a_cell_and_each_setting_has_its_own_cache(tmp_path):
    data = plastic_data(tmp_path)
    splits = "train", "val", "test", "calibration"
    assert len({float(data.draw(s, k).stiffness.E.sum()) for s in splits for k in range(3)}) == 12
    others = [plastic_data(tmp_path, tolerance=1e-3), *data.varied(2).values()]
    assert len({each.cache.folder for each in [data, *others]}) == 5
    assert data.varied(2)["twice_the_strain"].draw("test", 0).load.F_mean[0, 0, 0] == pytest.approx(
        1.008
    )


def test_elastic_work_does_not_import_the_plastic_kernel():
    code = "import sys, lightning_pefno.inference, lightning_pefno.data_modules as d; "
    code += (
        "d.Polycrystals(); print({'numba', 'lightning_pefno.plasticity.kernel'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr
