import subprocess
import sys

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Crystals, Polycrystals
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from tests.helpers import NO_PICTURES, NO_WANDB, error_line, fit
from tests.mechanics.helpers import relative_error

ALONE = """
import sys, torch
inputs = torch.load("inputs.pt")
torch.save(torch.export.load("model.pt2").module()(*inputs), "outputs.pt")
assert "lightning_pefno" not in sys.modules
"""


def inputs_of(cell):
    C, H = cell.stiffness, {"H_mean": cell.load.H_mean.float()}
    if hasattr(C, "E"):
        return {"E": 1e6 * C.E, "nu": C.nu} | H
    return {"grain_ids": C.grain_ids, "stiffness": 1e6 * C.voigt} | H


def assert_matches(P, bound, checkpoint, cell):
    """The exported model is given pascals, and ``predict`` megapascals."""
    expected = predict(cell, load_surrogate(checkpoint))
    assert relative_error(P / 1e6, expected.P) < 1e-4
    np.testing.assert_allclose(bound, expected.error_bound, rtol=0.05)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    options = [*NO_PICTURES, *NO_WANDB, "--model.backbone.n_modes=3", "--model.backbone.n_layers=1"]
    return fit(tmp_path_factory.mktemp("fit"), *options, grid="[8,9]") / "checkpoints/last.ckpt"


def test_onnx_matches_torch(checkpoint, tmp_path):
    pytest.importorskip("onnxscript")
    runtime = pytest.importorskip("onnxruntime")
    assert main(["export", "--ckpt_path", str(checkpoint), "--out", str(tmp_path / "m.onnx")]) == 0
    cell = Polycrystals((8, 9)).draw("test", 0)
    session = runtime.InferenceSession(tmp_path / "m.onnx", providers=["CPUExecutionProvider"])
    outputs = session.run(None, {key: value.numpy() for key, value in inputs_of(cell).items()})
    assert_matches(*outputs, checkpoint, cell)
    inputs = {key: value.numpy().copy() for key, value in inputs_of(cell).items()}
    inputs["H_mean"][0, 2, 2] = 1e-3
    assert session.run(None, inputs)[1] == np.inf


def test_a_program_for_crystals_runs_without_the_package(tmp_path):
    content = torch.load(packaged_checkpoint(crystals=True), weights_only=True)
    content["pefno"]["model"]["init_args"]["backbone"]["init_args"]["max_layers"] = 2
    torch.save(content, checkpoint := tmp_path / "short.ckpt")
    options = ["--out", str(tmp_path / "model.pt2"), "--grid=4,5,6", "--n_grains=40"]
    assert main(["export", "--ckpt_path", str(checkpoint), *options]) == 0
    cell = Polycrystals((4, 5, 6), materials=Crystals()).draw("test", 0)
    torch.save(list(inputs_of(cell).values()), tmp_path / "inputs.pt")
    subprocess.run([sys.executable, "-c", ALONE], cwd=tmp_path, check=True)
    assert_matches(*torch.load(tmp_path / "outputs.pt"), checkpoint, cell)


def test_a_slim_checkpoint_keeps_the_weights(checkpoint, tmp_path, capsys):
    arguments = ["export", "--ckpt_path", str(checkpoint), "--out"]
    assert main([*arguments, str(slim := tmp_path / "slim.ckpt")]) == 0
    cell = Polycrystals((8, 9)).draw("test", 0)
    assert torch.equal(load_surrogate(slim)(cell).P, load_surrogate(checkpoint)(cell).P)
    assert slim.stat().st_size < checkpoint.stat().st_size / 2
    assert "would be overwritten" in error_line(capsys, [*arguments, checkpoint])
    assert "suffix must be" in error_line(capsys, [*arguments, tmp_path / "model.zip"])
    assert "no optimiser" in error_line(
        capsys, ["fit", "--config=conf/pefno.yaml", "--ckpt_path", slim]
    )
