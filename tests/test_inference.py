import numpy as np
import pytest
import torch

from lightning_pefno.data_modules import Crystals, Inclusions, Laminate, Polycrystals, RandomLoad
from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.inference import predict
from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Isotropic,
    Load,
    SmallStrain,
    law_for,
    solve,
)
from lightning_pefno.mechanics.bound import energy_error
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.nn import FNO, Backbone, Curl, Direct, GreenOperator
from lightning_pefno.study.scores import relative_error
from lightning_pefno.training import LabelFree
from tests.helpers import network
from tests.mechanics.helpers import (
    EYE,
    GENERAL_LOAD,
    PLANE_LOAD,
    crystal_grains,
    isotropic_grains,
    rotation,
    uniaxial_stress,
)


def true_error(cell, P):
    return energy_error(Iteration(cell.to(torch.float64)), P.double(), solve(cell, 1e-11).P)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"grid": (63, 96)},
        {"loading": RandomLoad()},
        {"microstructure": Laminate()},
        {"microstructure": Inclusions()},
        {"grid": (12, 10, 14), "materials": Crystals()},
    ],
)
def test_the_packaged_weights_are_accurate(options):
    for index in range(3):
        cell = Polycrystals(**options).draw("test", index)
        prediction, solution = predict(cell), solve(cell)
        assert relative_error(prediction.P, solution.P) < 3e-3
        assert (prediction.F - solution.F).abs().max() < 2e-4
        assert prediction.warnings == []
        assert not prediction.guaranteed


@pytest.mark.parametrize("contrast", [3, 1000])
@pytest.mark.parametrize("kind", ["packaged", "green", "curl", "direct"])
def test_the_bound_holds_for_any_model(kind, contrast):
    cell = Cell(isotropic_grains((12, 9), contrast, batch=6), Load(PLANE_LOAD), law=SmallStrain())
    cell = cell.to(torch.float32)
    model = {
        "packaged": lambda: None,
        "green": lambda: network(cell, Direct(), GreenOperator(6, 6), 0.05),
        "curl": lambda: network(cell, Curl()),
        "direct": lambda: network(cell, Direct()),
    }[kind]()
    prediction = predict(cell, model)
    assert prediction.guaranteed
    assert (prediction.error_bound >= true_error(cell, prediction.P)).all()
    assert contrast == 1000 or prediction.error_bound.isfinite().all()
    assert any("above 1 %" in w for w in prediction.warnings) == (
        prediction.error_bound.max() > 0.01
    )


@pytest.mark.parametrize("strain", ["finite", "small"])
@pytest.mark.parametrize("from_fno", [False, True])
def test_a_tolerance_is_met_at_a_contrast_of_100(strain, from_fno):
    cell = Cell(isotropic_grains((24, 24), 100, batch=2), law=law_for(strain))
    prediction = predict(cell, network(cell, Curl()) if from_fno else None, tolerance=1e-5)
    assert prediction.error_bound.max() <= 1e-5
    assert true_error(cell, prediction.P).max() <= 1e-5
    assert prediction.warnings == []


def test_a_tolerance_below_round_off_fails_and_says_so():
    with pytest.raises(ConvergenceError, match="tolerance 1e-18 was not met"):
        predict(Cell(isotropic_grains((8, 8))), tolerance=1e-18)


@pytest.mark.parametrize(
    "load",
    [Load(*uniaxial_stress(stress=0.2)), Load(rotation(np.random.default_rng(0)) @ GENERAL_LOAD)],
)
def test_mixed_and_rotated_loads(load):
    cell = Cell(crystal_grains((6, 5, 7)), load)
    assert relative_error(predict(cell).P, solve(cell).P) < 3e-3


def test_no_load_gives_no_stress_and_no_error():
    prediction = predict(Cell(isotropic_grains((8, 8)), Load(EYE)))
    assert not prediction.P.any()
    assert prediction.error_bound == 0


def test_gradients_match_finite_differences_of_the_solver():
    C, probe = isotropic_grains((8, 8), contrast=2), torch.randn(1, 3, 3, 8, 8).double()
    inputs = [x.clone().requires_grad_() for x in (C.E, C.nu, torch.from_numpy(GENERAL_LOAD))]

    def response(method, E, nu, F):
        return (method(Cell(Isotropic(E, nu), Load(F))).P * probe).sum()

    gradients = torch.autograd.grad(response(predict, *inputs), inputs)
    for k, gradient in enumerate(gradients):
        step = 1e-4 * gradient / gradient.norm()
        ends = [
            [x.detach() + s * step if j == k else x for j, x in enumerate(inputs)] for s in (1, -1)
        ]
        slope = (response(solve, *ends[0]) - response(solve, *ends[1])) / 2e-4
        assert float(gradient.norm()) == pytest.approx(float(slope), rel=0.01)


def test_an_fno_refuses_another_dimension():
    model = network(Cell(isotropic_grains((8, 8))), Curl())
    with pytest.raises(InputError, match="trained in 2D"):
        predict(Cell(isotropic_grains((4, 4, 4))), model)


def test_a_module_in_training_is_evaluated_and_left_as_it_was():
    cell = Cell(isotropic_grains((8, 8), contrast=100))
    module = LabelFree(network(cell, Direct(), GreenOperator(2), 0.05)).eval()
    module.backbone.frozen = torch.nn.Dropout()
    expected = module.backbone(cell).P
    module.train().backbone.frozen.eval()
    assert not torch.allclose(module.backbone(cell).P, expected)
    assert torch.equal(predict(cell, module).P, expected)
    assert module.backbone.training
    assert not module.backbone.frozen.training
    with pytest.raises(InputError, match="must be a Backbone or have one, but is a Linear"):
        predict(cell, torch.nn.Linear(1, 1))


def test_a_network_that_has_met_no_data_predicts_unless_its_layers_depend_on_that():
    class Wrapped(Backbone):
        def forward(self, cell):
            return GreenOperator()(cell)

    cell = Polycrystals((12, 12)).draw("test", 0)
    for model in GreenOperator(), Wrapped():
        prediction = predict(cell, model)
        assert true_error(cell, prediction.P) <= prediction.error_bound < 0.01
    with pytest.raises(InputError, match="this FNO has no layers yet"):
        predict(cell, FNO())


def test_no_batched_eigensolver_of_torch_is_used(monkeypatch):
    """On CUDA it fails for a table as long as a scan's."""
    for name in ("eigvalsh", "eigh"):
        monkeypatch.delattr(torch.linalg, name)
    C = crystal_grains((6, 5))
    assert relative_error(predict(Cell(C)).P, solve(Cell(C)).P) < 3e-3
    voigt = C.voigt.clone()
    voigt[0, 2] = torch.diag(torch.tensor([1.0, 1, 1, 1, -2, 1]))
    with pytest.raises(InputError, match="least eigenvalue of the stiffness is -2 at grain 2"):
        predict(Cell(Anisotropic(C.grain_ids, voigt)))
