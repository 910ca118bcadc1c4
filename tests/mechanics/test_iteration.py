import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic, Law, Load, law_for
from lightning_pefno.mechanics.bound import bound_of_pair, relative_gap
from lightning_pefno.mechanics.constants import constant
from lightning_pefno.mechanics.iteration import Iteration
from tests.mechanics.helpers import (
    EYE,
    GENERAL_LOAD,
    PAIRS,
    crystal_grains,
    indices_last,
    isotropic_grains,
    law_stress,
    noise,
    relative_error,
    uniaxial_stress,
    voxel_tensors,
)

both_strains = pytest.mark.parametrize("strain", ["small", "finite"])
both_materials = pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])


def two_steps(cell):
    iteration = Iteration(cell)
    tau = iteration.first_polarization()
    state = iteration.state(iteration.step(tau, iteration.state(tau)))
    bound = bound_of_pair(iteration, state).total
    return iteration.stress(state), bound, relative_gap(iteration, state)


@both_strains
@both_materials
def test_a_law_and_its_tangent(grains, strain):
    C, law = grains((3, 4, 2)), law_for(strain)
    H, dH = 0.1 * noise(1, 3, 3, 3, 4, 2), noise(1, 3, 3, 3, 4, 2, seed=1)

    def stress(H):
        return law_stress(voxel_tensors(C), EYE + indices_last(H[0]), strain)

    assert relative_error(indices_last(law.stress(C, H)[0]), stress(H)) < 1e-13
    slope = stress((H + 1e-20j * dH).numpy()).imag * 1e20
    assert relative_error(indices_last(law.tangent(C, H)(dH)[0]), slope) < 1e-13
    assert relative_error(indices_last(Law.tangent(law, C, H)(dH)[0]), slope) < 1e-13


@both_materials
def test_the_forms_of_a_stiffness_agree(grains):
    C, A = grains((3, 4)), noise(1, 3, 3, 3, 4)
    strain, skew = A + A.transpose(1, 2), A - A.transpose(1, 2)
    assert relative_error(C.compliance(3)(C(strain) + 2 * C.lame()[1] * skew), 2 * A) < 1e-13
    factors = np.sqrt([1, 1, 1, 2, 2, 2])
    expected = voxel_tensors(C)[..., *PAIRS][:, :, *PAIRS] * np.outer(factors, factors)
    assert relative_error(indices_last(C.mandel()[0]), expected) < 1e-13


@both_strains
@both_materials
@pytest.mark.parametrize("mixed", [False, True])
def test_the_iteration_is_differentiable_in_materials_and_load(grains, mixed, strain):
    C = grains((4, 3))
    F_mean, P_mean = uniaxial_stress(stress=0.2) if mixed else (GENERAL_LOAD, None)

    def stress(factor, change):
        if isinstance(C, Isotropic):
            stiffness = Isotropic(C.E * (1 + factor * noise(1, 4, 3)), C.nu * (1 + factor))
        else:
            stiffness = Anisotropic(C.grain_ids, C.voigt * (1 + factor * noise(1, 6, 1, 1)))
        P = None if P_mean is None else torch.tensor(P_mean) + change
        cell = Cell(stiffness, Load(torch.tensor(F_mean) + 1e-3 * change, P), law=law_for(strain))
        iteration = Iteration(cell)
        tau = iteration.first_polarization()
        for _ in range(30):  # the reference medium is held fixed, which matters until converged
            tau = iteration.step(tau, state := iteration.state(tau))
        return (iteration.stress(state) * noise(1, 3, 3, 4, 3)).sum()

    inputs = [torch.zeros((), dtype=torch.float64, requires_grad=True) for _ in range(2)]
    factor, change, h = *(x.detach() for x in inputs), 1e-5
    slopes = [
        (stress(factor + h, change) - stress(factor - h, change)) / (2 * h),
        (stress(factor, change + h) - stress(factor, change - h)) / (2 * h),
    ]
    for gradient, slope in zip(torch.autograd.grad(stress(*inputs), inputs), slopes, strict=True):
        assert relative_error(gradient, slope) < 1e-6


@both_materials
def test_the_gap_of_an_unloaded_cell_has_a_finite_gradient(grains):
    F_mean = torch.eye(3, dtype=torch.float64, requires_grad=True)
    gap = two_steps(Cell(grains((4, 3)), Load(F_mean)).to(torch.float32))[2]
    assert torch.autograd.grad(gap.sum(), F_mean)[0].isfinite().all()


@both_materials
@pytest.mark.parametrize("load", [Load(), Load(*uniaxial_stress(stress=0.2))])
def test_every_tensor_is_made_on_the_constants_device(grains, load):
    stiffness = grains((4, 3), batch=2).transformed(lambda x: x.to("meta"))
    P, bound, _ = two_steps(Cell(stiffness, load))
    assert P.is_meta and P.shape == (2, 3, 3, 4, 3) and bound.shape == (2,)


def test_a_users_own_export_leaves_no_placeholder_in_a_cache():
    class Mine(torch.nn.Module):
        def forward(self, x):
            return x * constant((2.0, 3.5), x)

    torch.export.export(Mine(), (torch.ones(2),))
    assert Mine()(torch.ones(2)).tolist() == [2.0, 3.5]


def test_an_exported_iteration_serves_other_cells():
    class Steps(torch.nn.Module):
        def forward(self, E, nu, F_mean):
            return two_steps(Cell(Isotropic(E, nu), Load(F_mean), law=law_for("small")))[:2]

    example, other = (isotropic_grains((6, 5), seed=seed) for seed in (0, 1))
    program = torch.export.export(Steps(), (example.E, example.nu, torch.tensor(EYE)))
    inputs = other.E, other.nu, torch.tensor(GENERAL_LOAD)
    for actual, expected in zip(program.module()(*inputs), Steps()(*inputs), strict=True):
        assert relative_error(actual, expected) < 1e-10
