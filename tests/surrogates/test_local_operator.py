"""What the local operator obeys with any weights, and its error estimate and optimiser."""

import copy
import math

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal import voigt
from lightning_pefno.crystal.slip import symmetry
from lightning_pefno.data_modules import Crystals, Polycrystals
from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.inference import predict
from lightning_pefno.mechanics import Cell, Isotropic, Load, divergence, solve
from lightning_pefno.mechanics.green import Green
from lightning_pefno.mechanics.operators import project_equilibrium
from lightning_pefno.nn import Beltrami, Curl, Direct, Domain, LocalOperator, Output, Projection
from lightning_pefno.nn.backbone import Calibration
from lightning_pefno.nn.medium import Medium
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell
from lightning_pefno.training import SOAP
from lightning_pefno.training.calibration import scaled
from tests.helpers import network
from tests.surrogates.helpers import IDS, XI, ramp, relative, viscoplastic

X = math.nan
RATE = np.array([[1, 0.4, -0.2], [0.1, -0.6, 0.3], [0.5, 0, 0.2]]) * 1e-3
CUBIC, HEXAGONAL = voigt.cubic(1e5, 6e4, 3e4), voigt.hexagonal(16e4, 9e4, 7e4, 18e4, 5e4)


def local(cell, head=None):
    torch.manual_seed(0)
    return network(cell, head or Projection(), LocalOperator(3, 8, 2, 3, 2), scatter=0.03)


def fields(model, cell):
    return [x[:, -1] for x in model(cell).frames]


@pytest.mark.parametrize("shape", [(6, 5), (4, 3, 4)])
def test_the_medium_is_the_solvers_green_operator(shape):
    load = Load([[1, 0, 0], [0, X, X], [0, 0, 1]], [[X] * 3, [X, 0, 0], [X] * 3])
    cell = Cell(Isotropic(np.ones((2, *shape)), 0.3), load)
    moduli = torch.tensor([[7.0, 2], [3, 1]], dtype=torch.float64)
    medium, tau = Medium(cell.grid, *moduli.T), torch.randn(6, 2, *shape, dtype=torch.float64)
    table = medium.table_with(medium.compliance(load.F_mean.isnan())[1])
    strain = medium.respond(tau.flatten(1), table).view(9, 2, -1) / medium.moduli[..., None]

    def matrices(field):
        flat = torch.einsum("ak,abv->bkv", medium.basis[: len(field)], field.flatten(2))
        return flat.reshape(2, 3, 3, *shape)

    torch.testing.assert_close(matrices(strain), Green(cell, moduli).deformation(matrices(tau)))


@pytest.mark.parametrize(
    ("lattice", "C", "law"),
    [
        ("cF", CUBIC, Phenopowerlaw(xi_0=30)),
        ("hP", HEXAGONAL, Phenopowerlaw(lattice="hP", N_sl=(3, 3), c_over_a=1.6, xi_0=[90, 60])),
        ("hP", HEXAGONAL, None),
    ],
)
@pytest.mark.parametrize("rate", [RATE, np.diag([-1e-3, 0, 0]), np.diag([1e-3, -1e-3, 0])])
def test_no_symmetry_of_the_lattice_changes_the_stress(lattice, C, law, rate):
    def cell(turns):
        orientation = turns.as_quat(scalar_first=True)
        return yielding_cell(PlasticCell(IDS[None], C, law, orientation=orientation), ramp(4, rate))

    grains = Rotation.concatenate([Rotation.identity(3), Rotation.random(7, rng=0)])
    model, group = local(cell(grains)), Rotation.from_matrix(symmetry(lattice))
    P = model(cell(grains)).P
    for seed in range(3):
        equal = group[np.random.default_rng(seed).integers(len(group), size=10)]
        assert relative(model(cell(grains * equal)).P, P) < 1e-5
    assert relative(model(cell(grains * Rotation.from_euler("x", 0.3))).P, P) > 1e-3


def test_isotropic_grains_turn_with_their_load_about_any_axis():
    model = local(yielding_cell(viscoplastic(), ramp()))
    Q = Rotation.random(rng=1).as_matrix()
    uniform = viscoplastic(np.zeros((2, 2), int))
    P, turned = (
        model(yielding_cell(uniform, ramp(4, A))).P[0, ..., 0, 0] for A in (RATE, Q @ RATE @ Q.T)
    )
    assert relative(turned.numpy(), Q @ P.numpy() @ Q.T) < 1e-4


def test_the_weights_serve_3d_and_any_unit():
    model = local(cell := yielding_cell(viscoplastic(), ramp(4, RATE)))
    P, F = fields(model, cell)
    extruded = viscoplastic(IDS[..., None].repeat(3, 2), unit=1e6)
    P3, F3 = fields(model, yielding_cell(extruded, ramp(4, RATE)))
    assert relative(P3[..., 1] / 1e6, P) < 1e-4
    torch.testing.assert_close(F3[..., 1], F)


@pytest.mark.parametrize("head", [Projection(), Curl(), Beltrami(), Direct()])
def test_the_fields_keep_the_mechanics_and_the_prescribed_means(head):
    step = LoadStep(
        4, 1, F=[[1.004, 0.001, 0], [0, X, 0], [0, 0, 1]], P=[[X] * 3, [X, 40, X], [X] * 3]
    )
    cell = yielding_cell(viscoplastic(), step).to(torch.float64)
    P, F = fields(local(cell, head), cell)
    assert (divergence(P, cell.grid).abs().max() < 1e-9) != isinstance(head, Direct)
    fluctuation = F - F.mean((3, 4), keepdim=True)
    assert project_equilibrium(fluctuation, cell.grid).abs().max() < 1e-12 < fluctuation.std()
    assert float(P[0, 1, 1].mean()) == pytest.approx(40)
    assert F[0, 0].mean((1, 2)).tolist() == pytest.approx([1.004, 0.001, 0], abs=1e-12)


def test_gradients_reach_the_constants_and_the_load():
    cell = yielding_cell(viscoplastic(), ramp()).to(torch.float64)
    model, tensors = local(cell), cell.law.tensors

    def stress(scale):
        law = cell.law.holding(
            tensors | {"constants": tensors["constants"] + 100 * torch.eye(8)[0] * scale[:1]}
        )
        stiffness = Isotropic(cell.stiffness.E * scale[1], cell.stiffness.nu)
        load = Load(torch.eye(3) + torch.tensor(RATE) * scale[2])
        return model(Cell(stiffness, load, law=law)).P[0, 0, :2, 1, 2]

    scale = torch.ones(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(stress, scale, rtol=1e-3)
    assert torch.autograd.functional.jacobian(stress, scale).abs().min() > 0


@pytest.mark.parametrize("options", [{}, {"materials": Crystals()}])
def test_on_elastic_cells_it_gets_the_bound(options):
    cell = Polycrystals((6, 6), **options).draw("test", 0)
    answer = predict(cell, local(cell))
    assert 1e-3 < relative(answer.P, solve(cell).P) < 2 * answer.error_bound
    assert not predict(cell.replace(load=Load(np.eye(3))), local(cell)).P.any()


def test_a_narrow_range_of_a_constant_gets_a_narrow_margin():
    cells = {n: yielding_cell(viscoplastic(n=n), ramp()) for n in (19.6, 20.4, 20.5, 21.5)}
    model = LocalOperator(1)
    model.build(Domain.of([cells[19.6], cells[20.4]]), Projection())
    assert model.cautions(cells[20.5]) == []
    assert model.cautions(cells[21.5]) == ["n is 21.5, outside the trained 19.6 to 20.4"]


def test_a_stress_cannot_square_itself_from_layer_to_layer():
    torch.manual_seed(0)
    cell = yielding_cell(viscoplastic(), ramp())
    assert network(cell, Projection(), LocalOperator(12), scatter=0.3)(cell).P.isfinite().all()


def test_a_prediction_that_blows_up_is_refused_or_solved():
    model = local(yielding_cell(viscoplastic(), ramp()))
    signs = model(yielding_cell(viscoplastic(), ramp())).signs
    model.calibration = Calibration(0.01, 100, greatest=tuple(signs[0].tolist()))
    assert not predict(viscoplastic(), model, steps=ramp(), tolerance=0.1).solved
    model.mix *= 100
    assert model(yielding_cell(viscoplastic(), ramp())).P.isfinite().all()
    with pytest.raises(ConvergenceError, match="blew up"):
        predict(viscoplastic(xi_0=0.9 * XI), model, steps=ramp())
    assert predict(viscoplastic(), model, steps=ramp(), tolerance=0.1).solved


@pytest.mark.parametrize(("count", "rounds"), [(400, 20), (19, 300)])
def test_the_estimate_covers_easy_and_hard_cells_alike(count, rounds):
    torch.manual_seed(0)
    shares = []
    for _ in range(rounds):
        signs = torch.randn(count + 400, 12)
        errors = (signs[:, 0] - signs[:, 1] + 0.3 * torch.randn(len(signs))).exp() / 100
        found = scaled(Calibration(1.0, count), errors[:count], signs[:count])
        estimates = found.estimates(Output(errors[count:], signs=signs[count:]))
        covered = (errors[count:] <= estimates)[estimates.argsort()].double()
        shares.append(covered.view(2, -1).mean(1))
    halves = torch.stack(shares).mean(0)
    assert float(halves.mean()) == pytest.approx(0.9, abs=0.02)
    if count > 100:  # few cells cannot tell the slopes
        assert halves.tolist() == pytest.approx([0.9, 0.9], abs=0.02)


def test_soap_solves_a_skew_problem_that_adam_does_not_and_resumes():
    torch.manual_seed(0)
    axes = torch.linalg.qr(torch.randn(6, 6)).Q
    inputs = axes @ (torch.logspace(0, -1.5, 6)[:, None] * torch.randn(6, 50))
    targets = torch.randn(2, 4, 6) @ inputs

    def train(weight, optimizer, steps):
        for step in steps:
            optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 200)
            optimizer.zero_grad()
            (loss := (weight @ inputs - targets).square().mean()).backward()
            optimizer.step()
        return float(loss.detach())

    ours, adams = (torch.zeros(2, 4, 6, requires_grad=True) for _ in range(2))
    train(ours, soap := SOAP([ours]), range(100))
    (resumed := SOAP([twin := copy.deepcopy(ours)])).load_state_dict(
        copy.deepcopy(soap.state_dict())
    )
    loss = train(ours, soap, range(100, 200))
    assert loss == train(twin, resumed, range(100, 200))
    assert loss < 0.1 * train(adams, torch.optim.Adam([adams]), range(200))
    with pytest.raises(InputError, match="complex"):
        SOAP([torch.zeros(2, dtype=torch.cfloat)])
