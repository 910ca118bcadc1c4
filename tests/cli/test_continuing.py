"""Resuming and fine-tuning, and Lightning's options that bear on them."""

import pytest
import torch
from lightning.pytorch.callbacks import Timer

from lightning_pefno.cli import main
from lightning_pefno.inference import load_surrogate, packaged_checkpoint
from tests.helpers import NO_PICTURES, NO_WANDB, error_line, fit, flat, metrics, small, weights

QUICK = [*NO_PICTURES, *NO_WANDB, "--model.backbone.hidden_channels=4"]


def last(run):
    return run / "checkpoints/last.ckpt"


def resume(checkpoint, *overrides):
    assert main(["fit", "--ckpt_path", str(checkpoint), *overrides]) == 0


def files(run):
    return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}


def test_an_optimiser_and_a_scheduler_as_in_any_lightning_cli(tmp_path, capsys):
    options = ["--optimizer=SGD", "--optimizer.lr=0.04", "--lr_scheduler=StepLR"]
    run = fit(tmp_path, *QUICK, *options, "--lr_scheduler.step_size=1")
    resume(last(run), "--trainer.max_epochs=3")
    (group,) = torch.load(last(run))["optimizer_states"][0]["param_groups"]
    assert ("momentum" in group, group["lr"]) == (True, pytest.approx(0.04 * 0.1**3))
    assert metrics(run)["test/rel_l2"] < 0.7
    again = ["fit", "--ckpt_path", last(run), "--optimizer.lr=1"]
    assert "--init_from" in error_line(capsys, again)
    alone = ["fit", *small(tmp_path), "--lr_scheduler=ConstantLR"]
    assert "needs an --optimizer" in error_line(capsys, alone)


def test_stochastic_weight_averaging_is_saved_and_scored(tmp_path):
    swa = ["--trainer.callbacks+=StochasticWeightAveraging", "--trainer.callbacks.swa_lrs=0.01"]
    swa += ["--trainer.callbacks.swa_epoch_start=2", "--trainer.max_epochs=4"]
    run = fit(tmp_path, *QUICK, *swa)
    average = torch.load(last(run))["callbacks"]["StochasticWeightAveraging"]
    assert average["n_averaged"] == 3
    expected = torch.cat([x.flatten() for x in average["average_model_state"].values()])
    assert torch.equal(flat(load_surrogate(last(run))), expected)
    assert main(["test", f"--ckpt_path={last(run)}"]) == 0
    assert metrics(next(tmp_path.glob("runs/*-test-*"))) == metrics(run)


def test_an_override_lasts_through_the_next_resumption(tmp_path):
    run = fit(tmp_path, *QUICK)
    before = weights(run)
    resume(last(run), "--trainer.max_epochs=3", "--model.learning_rate=0")
    resume(last(run), "--trainer.max_epochs=4")
    assert torch.load(last(run))["global_step"] == 16
    assert torch.equal(weights(run), before)


@pytest.mark.parametrize("pause", ["max_steps=5", "max_time=00:00:00:01"])
def test_a_pause_in_mid_epoch_loses_nothing(pause, tmp_path, monkeypatch):
    clock = lambda timer, *_: timer.trainer.global_step / 5 if hasattr(timer, "trainer") else 0  # noqa: E731
    monkeypatch.setattr(Timer, "time_elapsed", clock)
    monkeypatch.setattr(
        Timer, "setup", lambda timer, trainer, *_, **__: setattr(timer, "trainer", trainer)
    )
    run = fit(tmp_path, *QUICK, f"--trainer.{pause}")
    assert torch.load(last(run))["global_step"] == 5
    resume(last(run), "--trainer.max_steps=-1", "--trainer.max_time=null")
    assert torch.load(last(run))["global_step"] == 8
    assert torch.equal(weights(run), weights(fit(tmp_path, *QUICK)))


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_checkpoint_callback_of_the_users_leads_back_to_its_run(elsewhere, tmp_path):
    own = ["--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks.filename=mine"]
    own += [f"--trainer.callbacks.dirpath={tmp_path}/a/b"] * elsewhere
    run = fit(tmp_path, *QUICK, *own)
    resume(next(tmp_path.rglob("mine.ckpt")), "--trainer.max_epochs=3")
    assert list(tmp_path.glob("runs/*")) == [run]
    assert torch.load(last(run))["global_step"] == 12


def test_fine_tuning_is_a_new_run_from_the_weights_with_the_new_ranges(tmp_path, capsys):
    run = fit(tmp_path, *QUICK)
    before, other = files(run), ["--data.materials.nu=[0.05,0.1]", "--data.grid=[6,10]"]
    start = ["fit", f"--init_from={last(run)}", *other]
    assert main([*start, "--model.learning_rate=1e-5", "--trainer.max_epochs=1"]) == 0
    (tuned,) = set(tmp_path.glob("runs/*")) - {run}
    assert torch.load(last(tuned))["global_step"] == 4
    assert 0 < (weights(tuned) - weights(run)).abs().max() < 1e-4
    domain = load_surrogate(last(tuned)).domain
    assert (domain.grid, domain.nu[1] <= 0.1) == ((6, 10), True)
    resume(last(tuned), "--trainer.max_epochs=2")
    assert torch.load(last(tuned))["global_step"] == 8
    assert "n_layers cannot be 2" in error_line(capsys, [*start, "--model.backbone.n_layers=2"])
    assert "21 input channels" in error_line(capsys, [*start[:2], "--data.materials=Crystals"])
    assert "not both" in error_line(capsys, [*start, "--ckpt_path", last(run)])
    assert files(run) == before


def test_resuming_on_other_data_overwrites_nothing(tmp_path):
    run = fit(tmp_path, *QUICK)
    before = files(run)
    resume(last(run), "--data.materials.nu=[0.05,0.1]", "--trainer.max_epochs=3")
    (other,) = set(tmp_path.glob("runs/*")) - {run}
    assert files(run) == before
    assert load_surrogate(last(other)).domain.nu[1] <= 0.1


def test_the_packaged_weights_can_be_fine_tuned(tmp_path):
    options = [*small(tmp_path)[2:], *NO_PICTURES, *NO_WANDB, "--model.learning_rate=1e-4"]
    assert main(["fit", "--init_from=green", *options]) == 0
    (run,) = tmp_path.glob("runs/*")
    assert 0 < (weights(run) - flat(load_surrogate(packaged_checkpoint()))).abs().max() < 1e-3


def test_the_best_checkpoint_holds_the_very_weights_that_were_validated(tmp_path):
    """Validation follows the second of three steps, so the epoch's last weights get none."""
    options = "--data.n_train=12", "--data.batch_size=4", "--trainer.val_check_interval=2"
    run = fit(tmp_path, *options, "--trainer.max_epochs=1", *NO_PICTURES, *NO_WANDB)
    best, last = (torch.load(run / f"checkpoints/{name}.ckpt") for name in ("best", "last"))
    assert (best["global_step"], last["global_step"]) == (2, 3)
