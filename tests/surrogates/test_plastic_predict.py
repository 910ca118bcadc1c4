"""``predict`` with a model of plastic cells."""

from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno.crystal import voigt
from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.mechanics import Cell, Isotropic
from lightning_pefno.nn import CoarseSolve
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate
from tests.helpers import NO_PICTURES, NO_WANDB, fit
from tests.io.test_docs import blocks, commands
from tests.surrogates.helpers import IDS, STRETCH, XI, damask_inputs, ramp, relative, viscoplastic


@pytest.fixture
def checkpoint(trained):
    return trained / "checkpoints/last.ckpt"


@pytest.fixture
def model(checkpoint):
    return load_surrogate(checkpoint)


@pytest.fixture
def files(pefno):
    """Writes the grid, material and load where ``pefno`` runs, and gives their arguments."""
    for name, text in damask_inputs().items():
        Path(name).write_text(text)
    return "grid.vti", "--material=material.yaml", "--load=load.yaml"


def test_a_cell_like_the_training_cells_is_predicted_in_any_unit(model):
    answer = predict(viscoplastic(), model, steps=ramp())
    assert not answer.solved
    assert not any("outside" in text for text in answer.warnings)
    assert relative(answer.P, simulate(viscoplastic(), ramp()).P) < 2 * answer.error_estimate < 0.05
    assert relative(predict(viscoplastic(unit=1e6), model, steps=ramp()).P / 1e6, answer.P) < 1e-4


@pytest.mark.parametrize(
    ("cell", "steps", "words"),
    [
        (viscoplastic(xi_0=4 * XI), ramp(), "xi_0 over the shear modulus is"),
        (viscoplastic(n=8), ramp(), "n is 8, outside the trained 20"),
        (viscoplastic(), ramp(8), "F11 = 1.008"),
        (viscoplastic(), ramp(0.04, 100 * STRETCH), "strain rate in 1/s is 0.1,"),
        (viscoplastic(), [ramp(6), ramp(2, -STRETCH)], "load path is not one ramp"),
        (viscoplastic(IDS.repeat(2, 0)), ramp(), "the grid is 16 x 8"),
    ],
)
def test_what_lies_outside_is_named_and_a_tolerance_then_solves(model, cell, steps, words):
    answer = predict(cell, model, steps=steps)
    assert any(words in text for text in answer.warnings)
    assert "estimate does not hold" in answer.warnings[-1]
    solved = predict(cell, model, steps=steps, tolerance=0.5)
    assert solved.solved
    assert relative(solved.P, simulate(cell, steps, tolerance=1e-5).P) < solved.error_estimate
    assert relative(answer.P, solved.P) < 0.5


def test_the_solver_is_used_only_where_the_estimate_misses_the_tolerance(model):
    estimate = model.calibration.error
    answers = [
        predict(viscoplastic(), model, steps=ramp(), tolerance=k * estimate) for k in (2, 0.5)
    ]
    assert [answer.solved for answer in answers] == [False, True]


def test_a_changed_solver_voids_the_estimate(model):
    model.calibration = model.calibration._replace(probe=tuple(2 * x for x in model.probe()))
    answer = predict(viscoplastic(), model, steps=ramp())
    assert answer.error_estimate == torch.inf
    assert "the coarse solve has changed" in answer.warnings[0]


def test_another_law_is_refused(model):
    slipping = PlasticCell(IDS[None], voigt.cubic(1e5, 6e4, 3e4), Phenopowerlaw(xi_0=30))
    elastic = Cell(Isotropic(np.ones((1, 8, 8)), 0.3))
    for arguments, options, words in [
        ((slipping, model), {"steps": ramp()}, "has the law phenopowerlaw .* trained on isotropic"),
        ((elastic, model), {}, "trained on plastic cells"),
        ((viscoplastic(), model), {}, "give steps"),
        ((viscoplastic(),), {"steps": ramp()}, "trained on elastic cells"),
    ]:
        with pytest.raises(InputError, match=words):
            predict(*arguments, **options)


def test_the_command_takes_the_files_of_simulate(checkpoint, model, pefno, files):
    command = "predict", *files, "--ckpt_path", checkpoint
    run = pefno(*command, "--out=out/")
    assert "error estimate" in run.out
    assert "error bound" not in run.out + run.err
    assert "outside" not in run.err
    assert b"error_estimate" in Path("out/grid.vti").read_bytes()
    assert pefno("simulate", *files, "--out=true.npz").code == 0
    result, true = np.load("out/grid.npz"), np.load("true.npz")["P"]
    assert "error_bound" not in result
    own = predict(viscoplastic(), model, steps=ramp()).error_estimate
    assert result["error_estimate"] == pytest.approx(float(own), rel=1e-3)
    assert 1e-4 < relative(result["P"], true) < 2 * result["error_estimate"]
    assert "from the solver" in pefno(*command, "--out=b.npz", "--tolerance=1e-3").out
    assert relative(np.load("b.npz")["P"], true) < 1e-4
    assert pefno(*command, "--material=copper", "--out=c.npz").refused("law phenopowerlaw")
    assert pefno("predict", *files, "--rate=1", "--out=c.npz").refused("--rate needs")


def test_export_gives_no_bound(checkpoint, model, pefno):
    assert pefno("export", "--ckpt_path", checkpoint, "--out=m.pt2").refused("no error bound")
    assert pefno("export", "--ckpt_path", checkpoint, "--out=m.ckpt").code == 0
    assert load_surrogate("m.ckpt").calibration == model.calibration


def test_the_solver_takes_steps_as_short_as_those_of_the_training_data(model):
    exact = simulate(viscoplastic(), ramp(), tolerance=1e-6).P
    answer = predict(viscoplastic(), model, steps=LoadStep(4, 2, dot_F=STRETCH), tolerance=1e-3)
    assert relative(answer.P, exact) < answer.error_estimate


def test_no_output_shows_an_estimate_as_holding_beyond_the_training_data(checkpoint, pefno, files):
    command = "predict", *files[:2], "--ckpt_path", checkpoint
    for load, holds in ("F11=1.004", True), ("shear_xy=2%", False):
        run = pefno(*command, "--load", load, "--out=a.npz")
        assert np.load("a.npz")["error_estimate_holds"] == holds
        assert ("error estimate:" in run.out, "error unknown" in run.out) == (holds, not holds)


def test_a_failure_names_what_lies_outside_the_training_data(model):
    with pytest.raises(ConvergenceError, match="xi_0 over the shear modulus"):
        predict(viscoplastic(xi_0=1e-20 * XI, h_0=0), model, steps=ramp())


def test_the_files_in_the_manual_have_the_trained_constants_and_load(checkpoint, pefno):
    files = blocks("plastic-surrogates.md", "yaml")
    for name, text in zip(("material", "load"), files, strict=True):
        Path(f"{name}.yaml").write_text(text)
    np.save("grains.npy", IDS)
    run = pefno(*commands("plastic-surrogates.md", checkpoint)[2])
    assert (run.code, "outside" in run.err) == (0, False), run.err


def cauchy(answer):
    P, F = (x.movedim((1, 2), (-2, -1)).double() for x in (answer.P, answer.F))
    return P @ F.mT / F.det()[..., None, None]


@pytest.mark.parametrize(
    "steps",
    [
        ramp(),
        ramp(rate=[[1e-3, 0, 2e-3], [1e-3, 0, 0], [0, 0, 0]]),
        [ramp(6), ramp(2, np.diag([0, 1e-3, 0]))],
    ],
)
def test_the_cauchy_stress_is_as_accurate_as_P(model, steps):
    """With the mean F in place of the local one, it would err by the local strain."""
    model.features = CoarseSolve(increments=20, iterations=12, correction=1e-6)
    cell = viscoplastic()
    answer, true = predict(cell, model, steps=steps), simulate(cell, steps, tolerance=1e-6)
    assert relative(answer.P, true.P) < 2e-4
    assert relative(cauchy(answer), cauchy(true)) < 2e-4


def test_the_command_finds_the_von_mises_stress_with_the_local_F(checkpoint, pefno, files):
    assert "mean F" not in pefno("predict", *files, "--ckpt_path", checkpoint, "--out=a.npz").err
    assert pefno("simulate", *files, "--out=true.npz").code == 0
    F, true = (np.load(name)["F"] for name in ("a.npz", "true.npz"))
    mean = true.mean((2, 3), keepdims=True)
    assert relative(F - mean, true - mean) < 0.2


def test_a_plain_network_says_that_it_has_no_local_F(tmp_path, pefno, files):
    plain = "--model.backbone=UNet", "--model.backbone.features=Constants"
    run = fit(tmp_path / "run", *plain, *NO_PICTURES, *NO_WANDB, config="viscoplastic")
    done = pefno("predict", *files, "--ckpt_path", run / "checkpoints/last.ckpt", "--out=a.npz")
    result = np.load("a.npz")
    assert "F" not in result
    assert "mean F" in done.err
    assert any("mean F" in note for note in result["notes"])
