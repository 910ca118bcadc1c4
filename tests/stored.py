"""The files that each release stored, and how to ask for the same again by public names alone."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import torch
from torch import nn

from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic, Load, law_for
from lightning_pefno.plasticity import IsotropicPlasticity, LoadStep, Phenopowerlaw, PlasticCell

STORED = Path(__file__).parent / "data/stored"


class Mine(nn.Module):
    """The network of a user's own in ``models_v2/own.ckpt``."""

    def __init__(self, in_channels, out_channels, width=16):
        super().__init__()
        self.first = nn.Conv2d(in_channels, width, 1)
        self.last = nn.Conv2d(width, out_channels, 1)

    def forward(self, x):
        return self.last(self.first(x).tanh())


def sample_of(checkpoint):
    """The cell that a stored checkpoint was given, and what its release answered."""
    with np.load(checkpoint.with_name("expected.npz")) as arrays:
        own = [key for key in arrays if key.startswith(f"{checkpoint.stem}/")]
        return {key.split("/")[1]: arrays[key] for key in own}


def elastic_cell(sample, strain):
    if "E" in sample:
        stiffness = Isotropic(sample["E"], sample["nu"])
    else:
        stiffness = Anisotropic(sample["grain_ids"], sample["stiffness"])
    load = Load(torch.from_numpy(sample["F_mean"]), torch.from_numpy(sample["P_mean"]))
    return Cell(stiffness, load, law=law_for(strain))


def plastic_cell(sample):
    """The cell and its load step."""
    kind = Phenopowerlaw if "orientation" in sample else IsotropicPlasticity
    law = kind(**json.loads(str(sample["law"])))
    cell = PlasticCell(
        sample["grain_ids"], sample["stiffness"], law, orientation=sample.get("orientation")
    )
    return cell, LoadStep(**json.loads(str(sample["step"])))


def names_in_vti(path):
    """The names of the arrays and of the facts."""
    tree = ElementTree.parse(path)
    parts = "CellData", "FieldData"
    return {(part, entry.get("Name")) for part in parts for entry in tree.find(f".//{part}")}


def files_in(folder):
    """When each file was last written."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5")}
