import pytest

from lightning_pefno.data_modules import Crystals, Polycrystals, RandomLoad
from lightning_pefno.inference import load_surrogate, packaged_checkpoint
from lightning_pefno.mechanics import solve
from lightning_pefno.nn import GreenOperator
from lightning_pefno.study.scores import relative_error


@pytest.mark.parametrize("crystals", [False, True])
def test_the_packaged_weights_beat_untrained_ones(crystals):
    options = {"grid": (16, 16, 16), "materials": Crystals()} if crystals else {}
    data = Polycrystals(**options, loading=RandomLoad())
    trained = load_surrogate(packaged_checkpoint(crystals))
    trained.max_layers = trained.n_layers
    errors = [0, 0]
    for index in range(8):
        P = solve(cell := data.draw("test", index)).P
        for k, model in enumerate((trained, GreenOperator(trained.n_layers, trained.n_layers))):
            errors[k] += relative_error(model(cell).P.detach(), P)
    assert errors[0] < 0.95 * errors[1]
