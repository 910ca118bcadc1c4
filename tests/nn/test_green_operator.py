import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import Cell, Load, divergence, law_for, project_compatible
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.nn import FNO, Constants, Curl, Direct, GreenOperator, Physical
from lightning_pefno.training import LabelFree, PeFNO, PiFNO
from lightning_pefno.training.batch import Batch
from tests.helpers import network
from tests.mechanics.helpers import GENERAL_LOAD, crystal_grains, isotropic_grains, mean


@pytest.mark.parametrize("strain", ["finite", "small"])
@pytest.mark.parametrize("shape", [(9, 12), (4, 5, 6)])
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
def test_any_weights_give_equilibrium_and_compatibility(grains, shape, strain):
    cell = Cell(grains(shape, batch=2), Load(GENERAL_LOAD), law=law_for(strain))
    output = network(cell, Direct(), GreenOperator(3, 3), scatter=1.0)(cell)
    assert divergence(output.P, cell.grid).abs().max() < 1e-11 * output.P.abs().max()
    H = output.pair.state.H
    np.testing.assert_allclose(mean(H)[0], GENERAL_LOAD - np.eye(3), atol=1e-15)
    fluctuation = H - torch.from_numpy(mean(H)).view(2, 3, 3, *[1] * len(shape))
    torch.testing.assert_close(project_compatible(H, cell.grid), fluctuation, atol=1e-14, rtol=0)


def test_the_initial_weights_are_the_plain_iteration():
    iteration = Iteration(cell := Cell(isotropic_grains((12, 12)), law=law_for("small")))
    model, tau = GreenOperator(4, 4), 0
    state = iteration.state(0 * iteration.first_polarization())
    for _ in range(4):
        state = iteration.state(tau := iteration.step(tau, state))
    torch.testing.assert_close(model(cell).P, iteration.stress(state))


def test_a_hard_cell_gets_more_layers_and_does_not_change_its_batch():
    easy, hard = (isotropic_grains((12, 12), contrast) for contrast in (2, 20))
    both = Cell(type(easy)(torch.cat([easy.E, hard.E]), torch.cat([easy.nu, hard.nu])))
    model = GreenOperator(3).eval()
    output = model(both)
    assert output.pair.state.residual().max() <= model.residual
    assert GreenOperator(3, 3)(Cell(hard)).pair.state.residual() > 5 * model.residual
    torch.testing.assert_close(output.P[:1], model(Cell(easy)).P)


@pytest.mark.parametrize("shape", [(6, 8), (4, 4, 6)])
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
@pytest.mark.parametrize(
    "make",
    [
        lambda: PeFNO(backbone=FNO(2, 2, 1, Constants()), gauge_weight=1, gradient_weight=1),
        lambda: PiFNO(backbone=FNO(2, 2, 1, Physical()), weighted_divergence=True),
        lambda: LabelFree(GreenOperator(2)),
    ],
)
def test_a_training_step_stays_on_its_device(make, grains, shape):
    """The meta device refuses to mix with the CPU, as a GPU does."""
    cell, module = Cell(grains(shape)).to(torch.float32), make()
    network(cell, Curl(), module.backbone)
    module.to("meta").requires_grad_(True).train()
    load = Load(cell.load.F_mean.to("meta"))
    cell = cell.replace(cell.stiffness.transformed(lambda x: x.to("meta")), load)
    batch = Batch(cell, torch.ones(1, 3, 3, *shape, device="meta"), None, None)
    module.loss(module(cell), batch).sum().backward()
    assert {weight.grad.device.type for weight in module.parameters()} == {"meta"}
