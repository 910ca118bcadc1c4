"""The manual's examples, the direction of the imports, and the files that users have stored."""

import ast
import configparser
import importlib
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.inference import load_surrogate
from lightning_pefno.mechanics import solve
from tests.helpers import NO_PICTURES, NO_WANDB, ROOT, small
from tests.io.test_docs import blocks

STORED = ROOT / "tests/data/stored"
#: Each part may import only from those before it.
ORDER = "errors support mechanics plasticity nn inference io report training study cli __main__"
ORDER += " data_modules callbacks"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", ["getting-started.md", "extending.md"])
def test_the_python_examples_pass_their_own_assertions(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(block for block in blocks(page, "python") if "savefig" not in block)
    assert code.count("assert ") >= 2
    exec(code, {"__name__": "example"})


def test_the_commands_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("cell.npz", E=np.linspace(50, 300, 64).reshape(8, 8), nu=np.full((8, 8), 0.3))
    pages = "getting-started.md", "configuration.md", "../README.md"
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [line for line in lines if line.startswith("pefno ") and ".ctf" not in line]
    assert len(commands) >= 7
    for line in commands:
        checkpoint = str(min(Path().glob("runs/pefno*/checkpoints/last.ckpt"), default=""))
        words = shlex.split(line.replace("CKPT", checkpoint))[1:]
        tiny = [*small(tmp_path)[2:], *NO_PICTURES, *NO_WANDB]
        assert main(words + tiny * (words[0] != "predict")) == 0, line


def test_the_manual_shows_each_example_as_it_is():
    shown = [block for page in ROOT.glob("docs/*.md") for block in blocks(page.name, "python")]
    examples = sorted(ROOT.glob("examples/*.py"))
    assert len(examples) >= 4
    assert [path.name for path in examples if path.read_text() not in shown] == []


def test_every_package_is_installed():
    (config := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("lightning_pefno/**/*.py")}
    assert {".".join(f.parts) for f in folders} <= set(config["options"]["packages"].split())


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    parts = "training inference nn data_modules callbacks mechanics plasticity io"
    for part in parts.split():
        names = set(importlib.import_module(f"lightning_pefno.{part}").__all__) - {"READERS"}
        assert set(re.findall(rf"::: \S*\b{part}\.(\w+)", page)) == names


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                titles = re.findall("^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_imports_run_one_way():
    order = ORDER.split()
    for top in ("lightning_pefno", "data_modules", "callbacks"):
        for path in (ROOT / top).rglob("*.py"):
            own = path.relative_to(ROOT).with_suffix("").parts[top == "lightning_pefno" :]
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module:
                    ours = node.level == len(own) or node.module.startswith("lightning_pefno.")
                    part = node.module.removeprefix("lightning_pefno.").split(".")[0]
                    assert not ours or order.index(part) < order.index(own[0]), (path, part)


@pytest.mark.parametrize("command", ["", "fit", "compare", "predict", "export"])
def test_help_needs_no_torch(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "lightning_pefno", *command.split()]
    done = subprocess.run([*arguments, "--help"], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("usage: pefno")
    assert "torch" not in done.stderr


def test_a_checkpoint_and_a_cache_of_format_1_still_serve(tmp_path):
    cache = shutil.copytree(STORED / "cache_v1", tmp_path / "cache")
    data = Polycrystals((4, 5), cache_dir=str(cache))
    assert data.cache.is_whole("test", 0)
    batch = data.batch("test", [0, 31])
    torch.testing.assert_close(batch.cell.stiffness.E[1:], data.draw("test", 31).stiffness.E)
    torch.testing.assert_close(batch.P, solve(batch.cell).P.float(), atol=1e-3, rtol=0)
    P = load_surrogate(STORED / "checkpoint_v1.ckpt")(batch.cell).P
    np.testing.assert_allclose(P, np.load(STORED / "checkpoint_v1_stress.npy"), atol=0.01)
    options = ["--model.backbone.hidden_channels=2", "--model.backbone.n_layers=1", *NO_PICTURES]
    resume = [*small(tmp_path, grid="[4,5]"), *options, *NO_WANDB, "--trainer.max_epochs=2"]
    assert main(["fit", *resume, "--ckpt_path", str(STORED / "checkpoint_v1.ckpt")]) == 0
