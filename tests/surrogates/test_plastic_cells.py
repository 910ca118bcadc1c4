"""A plastic batch is what it says it is, and elastic methods refuse it."""

import numpy as np
import pytest
import torch

from lightning_pefno.data_modules import Polycrystals, ResultFiles
from lightning_pefno.errors import InputError
from lightning_pefno.inference import prediction
from lightning_pefno.mechanics import Cell, Load, cubic, effective_stiffness, solve
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.nn import Backbone, CoarseSolve, Direct, GreenOperator, Output
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import IsotropicPlasticity, LoadStep, PlasticCell, simulate
from tests.surrogates.helpers import IDS, STRETCH, TENSION, XI, plastic_data, relative, viscoplastic
from tests.surrogates.test_plastic_training import write_results

ELASTIC_METHODS = {
    "solve": solve,
    "effective_stiffness": effective_stiffness,
    "Iteration": Iteration,
    "GreenOperator": GreenOperator(),
    "error_bound": lambda cell: prediction.error_bound(cell, Output(torch.ones(1, 3, 3, 6, 5))),
    "stress": lambda cell: cell.law.stress(cell.stiffness, torch.zeros(1, 3, 3, 6, 5)),
    "replace": lambda cell: cell.replace(cell.stiffness),
}


@pytest.mark.parametrize("name", ELASTIC_METHODS)
def test_an_elastic_method_refuses_plastic_cells(name, tmp_path):
    cell = plastic_data(tmp_path).draw("test", 0)
    with pytest.raises(InputError, match="plastic"):
        ELASTIC_METHODS[name](cell)


def test_the_elastic_part_is_there_for_the_asking(tmp_path):
    cell = plastic_data(tmp_path).draw("test", 0)
    assert type(cell) is Cell
    assert torch.equal(solve(cell.elastic()).P, solve(Cell(cell.stiffness, cell.load)).P)
    assert cell.law.plastic


def test_a_backbone_of_ones_own_reads_a_plastic_cell_and_gives_F(tmp_path):
    class Uniform(Backbone):
        def forward(self, cell):
            assert (cell.law.linear, cell.m) == (False, 2)
            H = cell.load.H_mean.float()[..., None, None].expand(-1, 3, 3, *cell.grid.shape)
            return Output(cell.stiffness(H), F=H + torch.eye(3)[..., None, None])

    (model := Uniform()).build(plastic_data(tmp_path).domain, Direct())
    answer = prediction.predict(viscoplastic(), model, steps=LoadStep(4, 2, dot_F=STRETCH))
    np.testing.assert_allclose(answer.F[0, 0, 0], 1.004, rtol=1e-6)


def test_cells_on_paths_that_turn_can_be_taken_apart():
    law, rates = IsotropicPlasticity(xi_0=XI, M=2), np.stack([STRETCH, 2 * STRETCH])
    both = PlasticCell(np.stack([IDS, IDS.T]), cubic(2e5, 1e5, 5e4), law)
    steps = [LoadStep(3, 4, dot_F=rates), LoadStep(2, 4, dot_F=-rates)]
    second = yielding_cell(both, steps).select(slice(1, 2))
    P = CoarseSolve(4, 40).solve(second)["P"]
    assert relative(P, simulate(both, steps).P[1:]) < 1e-3


def test_a_coarse_solve_serves_only_its_own_budget_and_load(tmp_path):
    rough, fine, load = CoarseSolve(1, 2), CoarseSolve(4, 6), Load(np.diag([1.002, 1, 1]))
    cell = plastic_data(tmp_path).draw("test", 0)
    prepared = rough.prepare(cell)
    assert rough.prepare(prepared) is prepared
    assert torch.equal(fine.deformation(prepared), fine.deformation(cell))
    F = rough.deformation(prepared.replace(load=load))
    assert F[0, 0, 0].mean() == pytest.approx(1.002)


def test_free_sides_of_the_mean_deformation_keep_the_volume():
    rate = np.array(TENSION, dtype=float)
    step = LoadStep(10, 5, dot_F=rate, P=np.where(np.isnan(rate), 0, np.nan))
    F = prediction.mean_deformation(viscoplastic(), step)
    np.testing.assert_allclose(F, [np.diag([1.01, 0.995, 0.995])], atol=1e-7)


@pytest.mark.parametrize("crystal", [False, True])
def test_the_problem_of_a_generated_sample_gives_its_stress(crystal, tmp_path):
    (data := plastic_data(tmp_path, crystal, size=(1, 2), derivative="spectral")).setup("test")
    (cell, history), batch = data.problem("test", 1), data.batch("test", [1])
    assert history.duration == pytest.approx(batch.cell.law.tensors["duration"].item())
    assert relative(simulate(cell, history).P, batch.P) < 1e-3
    cell, history = (elastic := Polycrystals((4, 4))).problem("test", 1)
    assert history is None
    assert torch.equal(cell.stiffness.E, elastic.draw("test", 1).stiffness.E)


def test_the_problem_of_a_result_ends_at_its_increment(tmp_path):
    data = ResultFiles(write_results(tmp_path / "results"), n_val=0, n_test=0)
    for index, seconds in enumerate([2, 4]):
        cell, history = data.problem("train", index)
        assert (history.duration, history.n_increments) == pytest.approx((seconds, 5 * seconds))
        assert relative(simulate(cell, history).P, data.read("train", index)["P"]) < 1e-3
    data.hide_plastic_constants()
    with pytest.raises(InputError, match="not one that the solver has"):
        data.problem("train", 0)
