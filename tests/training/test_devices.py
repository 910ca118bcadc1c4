"""What a GPU needs, as far as a CPU can show it."""

import math

import pytest
import torch
from lightning.pytorch import Callback
from torch.overrides import TorchFunctionMode

from lightning_pefno.callbacks import RunSummary
from lightning_pefno.data_modules import Crystals, FixedLoad, synthetic
from lightning_pefno.nn import FNO, GreenOperator, Physical, Projection
from lightning_pefno.training import LabelFree, PeFNO, PiFNO
from tests.helpers import tiny_data, tiny_trainer

pytestmark = pytest.mark.filterwarnings("ignore")
#: On a GPU, each of these reads from the device, or copies to it from ordinary memory.
WAITING = {"item", "tolist", "numpy", "cpu", "__bool__", "__float__", "__int__", "nonzero", "equal"}
WAITING |= {"masked_select", "unique", "new_tensor", "linalg_inv", "linalg_eigvalsh", "linalg_svd"}
X = math.nan
MIXED = FixedLoad([[X, 0, 0], [0, 1.002, 0], [0, 0, 1]], [[0, X, X], [X] * 3, [X] * 3])


class Waits(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        index = args[1] if name == "__getitem__" else ()
        parts = index if isinstance(index, tuple) else (index,)
        ragged = any(type(p) is list or getattr(p, "dtype", None) == torch.bool for p in parts)
        if name in WAITING or ragged or (name == "tensor" and "device" in kwargs):
            self.calls.append(name)
        return function(*args, **kwargs)


class Count(Callback):
    """From the arrival of the third batch on its device to the end of its step."""

    def __init__(self, data):
        self.mode, assemble, self.batches = Waits(), data.on_after_batch_transfer, 0

        def watched(*args):
            self.batches += 1
            if self.batches == 3:
                self.mode.__enter__()
            return assemble(*args)

        data.on_after_batch_transfer = watched

    def on_train_batch_end(self, trainer, *_):
        if self.batches == 3:
            self.metrics = dict(trainer.progress_bar_metrics)
            self.mode.__exit__(None, None, None)


def waits_in_a_step(model, data, folder):
    count = Count(data)
    tiny_trainer(folder, max_epochs=1, callbacks=[RunSummary(), count]).fit(model, data)
    assert count.batches > 3
    return count.mode.calls


@pytest.mark.parametrize("options", [{}, {"materials": Crystals()}, {"loading": MIXED}])
@pytest.mark.parametrize(
    "make",
    [
        lambda: PeFNO(backbone=FNO(2, 2, 1), gauge_weight=1),
        lambda: PiFNO(backbone=FNO(2, 2, 1), weighted_divergence=True, gradient_weight=1),
        lambda: PeFNO(Projection(), backbone=FNO(2, 2, 1, Physical())),
        lambda: LabelFree(GreenOperator(4)),
    ],
)
def test_a_training_step_never_waits_for_its_device(make, options, tmp_path):
    data = tiny_data(tmp_path, grid=(4, 4), n_train=16, n_val=0, n_test=0, **options)
    assert waits_in_a_step(make(), data, tmp_path) == []


def test_that_count_sees_a_wait(data, tmp_path):
    class Impatient(PeFNO):
        def loss(self, output, batch):
            return super().loss(output, batch) * output.P.max().item()

    assert waits_in_a_step(Impatient(backbone=FNO(2, 2, 1)), data, tmp_path) == ["item"]


def test_memory_is_pinned_and_cells_are_solved_for_the_trainers_device(tmp_path, monkeypatch):
    data = tiny_data(tmp_path)
    data.trainer = tiny_trainer(tmp_path)
    assert not data.train_dataloader().pin_memory
    monkeypatch.setattr(type(data.trainer.strategy), "root_device", torch.device("cuda"))
    assert data.train_dataloader().pin_memory

    def solve(cell, tolerance):
        raise LookupError(f"{cell.stiffness.like.device}, {cell.load.F_mean.device}")

    monkeypatch.setattr(type(data.trainer.strategy), "root_device", torch.device("meta"))
    monkeypatch.setattr(synthetic, "solve", solve)
    with pytest.raises(LookupError, match="meta, meta"):
        data.setup("fit")
