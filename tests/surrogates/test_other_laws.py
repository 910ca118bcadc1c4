"""Any of the solver's laws makes training data, and networks see its constants as numbers."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from lightning_pefno.data_modules import (
    MaterialFile,
    Paths,
    PlasticMaterials,
    PlasticPolycrystals,
    Voronoi,
)
from lightning_pefno.errors import InputError
from lightning_pefno.inference import predict
from lightning_pefno.io import read_problem, write_damask_input
from lightning_pefno.io.damask.writer import problem_of_cell
from lightning_pefno.mechanics import metal_stiffness
from lightning_pefno.nn import CoarseSolve, LocalOperator, Projection
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import Phenopowerlaw, PlasticCell, simulate
from lightning_pefno.training import PeFNO
from tests.helpers import tiny_trainer
from tests.surrogates.helpers import plastic_data, relative

LAWS = Path(__file__).parents[1] / "data/reference/laws"
#: Dipoles give most of the strength, and climb away at a rate that depends on the stress in Pa.
CLIMBING = {"N_sl": [12, 12], "rho_dip_0": [1e13, 1e13], "Q_cl": 1.25e-19}
CLIMBING |= {"extend_dislocations": True, "Gamma_sf": 0.5}


def one_phase(name, folder, **changes):
    """The first phase of a reference job, with whole families."""
    phase = yaml.safe_load((LAWS / name / "material.yaml").read_text())["phase"]["first"]
    phase["mechanical"]["plastic"] |= changes
    (path := folder / "material.yaml").write_text(yaml.safe_dump({"phase": {"first": phase}}))
    return path


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("kinehardening", {}),
        ("twinning_hP", {"N_tw": [6, 0, 0, 6]}),
        ("dislotwin_cI", CLIMBING),
    ],
)
def test_the_labels_are_the_solvers_answer_in_pascals(name, changes, tmp_path):
    path = one_phase(name, tmp_path, **changes)
    data = plastic_data(
        tmp_path, grid=(3, 2), materials=MaterialFile(path), refine=2, tolerance=2e-5
    )
    data.setup("test")
    cell, steps = data.problem("test", 1)
    np.save(tmp_path / "one.npy", [[0, 0], [0, 0]])
    problem = read_problem(tmp_path / "one.npy", path, "tension_x=1%", plastic=True)
    stiffness, ids = (
        problem.crystals.materials[0].stiffness,
        np.kron(cell.grain_ids, np.ones((2, 2))),
    )
    fine = PlasticCell(ids, stiffness, problem.laws[0], orientation=cell.orientation)
    P = simulate(fine, steps, tolerance=2e-5).P.view(3, 3, 3, 2, 2, 2).mean((3, 5)) / 1e6
    assert relative(data.batch("test", [1]).P[0], P) < 3e-4
    numbers = (yielding_cell(x, steps).law.tensors["features"][0, 0] for x in (cell, fine))
    np.testing.assert_allclose(*numbers, rtol=1e-6)
    write_damask_input(tmp_path / "job", problem_of_cell(cell, "MPa", steps))
    again = read_problem(tmp_path / "job/grid.vti", load="tension_x=1%", plastic=True).laws[0]
    for key in again.stresses():
        np.testing.assert_allclose(
            *(law.constants.get(key, getattr(law, key)) for law in (again, problem.laws[0]))
        )


def test_dislotwin_refuses_a_stiffness_in_another_unit_than_its_own():
    files = (LAWS / "dislotwin_cI" / name for name in ("grid.vti", "material.yaml", "load.yaml"))
    law = read_problem(*files, plastic=True).laws[0]
    with pytest.raises(InputError, match="pascals=1e6"):
        PlasticCell([[[0, 0], [0, 0]]], metal_stiffness("iron") / 1e6, law)


def test_a_cyclic_law_is_learned_and_predicted_from_its_own_file(tmp_path, pefno):
    path = one_phase("kinehardening", tmp_path)
    metal = MaterialFile(path, {"chi_inf": (0.8, 1.25)})
    parts = {
        "materials": metal,
        "loading": Paths(2, increments=2),
        "microstructure": Voronoi((3, 3)),
    }
    data = plastic_data(tmp_path, grid=(4, 4), n_train=16, **parts)
    model = PeFNO(Projection(), backbone=LocalOperator(n_layers=1, hidden_channels=4))
    (trainer := tiny_trainer(tmp_path, max_epochs=1)).fit(model, data)
    trainer.save_checkpoint("a.ckpt")
    assert all(name.startswith("chi_inf") for name in data.domain.plastic._varying())

    cell, steps = data.problem("train", 0)
    np.save("a.npy", cell.grain_ids[0])
    command = "predict", "a.npy", "--material", path, "--load=F11=1.002", "--duration=2"
    assert pefno(*command, "--ckpt_path=a.ckpt", "--out=a.npz").code == 0
    assert predict(cell, model, steps=steps, tolerance=1e-3).solved

    def with_(**changes):
        law, C = replace(cell.laws[0], **changes), metal.draw(np.random.default_rng(0), 1)[0]
        other = PlasticCell(cell.grain_ids, C, law, orientation=cell.orientation)
        return predict(other, model, steps=steps).P.detach()

    assert relative(with_(chi_inf=1.02 * cell.laws[0].chi_inf), with_()) > 1e-6
    with pytest.raises(InputError, match=r"h_0_chi .*outside the trained"):
        with_(h_0_chi=1.5 * cell.laws[0].h_0_chi)
    with pytest.raises(InputError, match="only as numbers"):
        CoarseSolve().solve(data.draw("train", 0))


@dataclass(frozen=True, kw_only=True)
class Recovering(Phenopowerlaw):
    recovery: float

    def hardening_rate(self, xi, slip_rate):
        return super().hardening_rate(xi, slip_rate) - self.recovery * (xi - self.xi_0)


class Mine(PlasticMaterials):
    def draw(self, rng, n_grains):
        law = Recovering(xi_0=30, xi_inf=90, h_0=5e3, recovery=rng.uniform(0, 2))
        return metal_stiffness("copper") / 1e6, law, None


def test_a_users_law_makes_data(tmp_path):
    data = PlasticPolycrystals((2, 2), 2, 0, 0, 0, Voronoi((2, 2)), Mine(), cache_dir=str(tmp_path))
    assert data.domain.plastic._varying() == ["recovery 1 of Recovering (cF)"]
    assert 1e-3 < data.domain.plastic.strength < 1e-2
