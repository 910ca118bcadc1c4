import pytest

from tests.helpers import NO_PICTURES, NO_WANDB, fit
from tests.io.conftest import pefno  # noqa: F401

#: Little of the solver, so that there is much to learn in a moment.
ROUGH = [f"--model.backbone.features.{x}" for x in ("increments=2", "correction=0.02")]


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a run of the viscoplastic config on 8 x 8 cells."""
    options = "--data.n_train=96", "--data.n_test=40", "--data.loading.increments=20"
    longer = "--trainer.max_epochs=6", "--trainer.check_val_every_n_epoch=6"
    folder = tmp_path_factory.mktemp("plastic")
    return fit(folder, *options, *longer, *ROUGH, *NO_PICTURES, *NO_WANDB, config="viscoplastic")
