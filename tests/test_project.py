"""The manual's examples, and the direction of the imports."""

import configparser
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lightning_pefno.cli import main
from tests.helpers import NO_PICTURES, NO_WANDB, ROOT, small
from tests.io.test_docs import blocks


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


def test_the_manual_names_each_example_and_quotes_it_as_it_is():
    examples, quoted = sorted(ROOT.glob("examples/*.py")), 0
    for example in examples:
        (page,) = (p for p in ROOT.glob("docs/*.md") if f"examples/{example.name}" in p.read_text())
        following = page.read_text().partition(f"examples/{example.name}")[2]
        if block := re.match(r"[^#]*?```python\n(.*?)```", following, re.DOTALL):
            assert block[1] in example.read_text(), example.name
            quoted += 1
    assert quoted >= 5


def test_every_package_is_installed():
    (config := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("lightning_pefno/**/*.py")}
    assert {".".join(f.parts) for f in folders} <= set(config["options"]["packages"].split())


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    parts = "training inference nn data_modules callbacks mechanics plasticity io calibration"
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


@pytest.mark.parametrize("command", ["", "fit", "compare", "predict", "export"])
def test_help_needs_no_torch(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "lightning_pefno", *command.split()]
    done = subprocess.run([*arguments, "--help"], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("usage: pefno")
    assert "torch" not in done.stderr
