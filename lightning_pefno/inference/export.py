"""Models that run without this package: ``torch.export`` programs and ONNX graphs.

An exported model takes one cell in the user's units, on a fixed grid. Its inputs are ``E``, ``nu``
and ``H_mean``, or for crystals ``grain_ids``, ``stiffness`` and ``H_mean``; its outputs are ``P``
and ``error_bound``. All have a leading axis of length one.
"""

import importlib.util
import io
import json
import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import torch
from torch import Tensor, nn

from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Grid, Isotropic, Load, law_for
from ..nn import Backbone
from ..support.atomic import write_atomically
from ..support.options import at_least
from .checkpoint import load_surrogate, read_checkpoint
from .prediction import predict_unchecked

FORMAT_VERSION = 1
SUFFIXES = (".pt2", ".onnx", ".ckpt")
#: An exported transform is a dense matrix for each axis.
_MAX_EDGE = 2048


class Portable(nn.Module):
    """A network with tensors for input and output, and its scaling and error bound inside.

    It takes H̄ = F̄ − I rather than F̄, whose float32 would keep only four digits of a strain.
    """

    def __init__(self, network: Backbone, grid: Sequence[int] | None = None) -> None:
        super().__init__()
        self.network, domain = network, network.domain
        own = grid is None or tuple(grid) == domain.grid
        self.grid = Grid(grid or domain.grid, domain.size if own else None, domain.derivative)
        if max(self.grid.shape) > _MAX_EDGE:
            raise InputError(f"an exported grid has at most {_MAX_EDGE} voxels along an edge")

    def example(self, n_grains: int) -> dict[str, Tensor]:
        """Inputs of the right names, shapes and types."""
        shape = (1, *self.grid.shape)
        if self.network.domain.anisotropic:
            table = torch.eye(6).repeat(1, at_least("--n_grains", n_grains, 1), 1, 1)
            materials = {"grain_ids": torch.zeros(shape, dtype=torch.int64), "stiffness": table}
        else:
            materials = {"E": torch.ones(shape), "nu": torch.zeros(shape)}
        return materials | {"H_mean": torch.zeros(1, 3, 3)}

    def forward(self, first: Tensor, second: Tensor, H_mean: Tensor) -> tuple[Tensor, Tensor]:
        """The stress and its error bound."""
        domain = self.network.domain
        cell = Cell(
            Anisotropic(first, second) if domain.anisotropic else Isotropic(first, second),
            Load(H_mean.double() + torch.eye(3, dtype=torch.float64)),
            size=self.grid.size,
            derivative=domain.derivative,
            law=law_for(domain.strain),
        )
        if domain.plane and self.grid.ndim == 2:
            cell.m = 2  # as ``predict`` finds from the load's values, which a graph cannot do
        P, _, bound, _ = predict_unchecked(cell, self.network)
        ignored = H_mean[:, cell.m :].abs().sum() + H_mean[:, :, cell.m :].abs().sum()
        return P, torch.where(ignored > 0, torch.inf, bound)


def export(
    checkpoint: str | Path, out: Path, grid: Sequence[int] | None = None, n_grains: int = 64
) -> None:
    """Write a checkpoint's network in the format that the suffix names.

    ``.ckpt`` is the exception that needs this package: the checkpoint without its optimiser.
    """
    if (suffix := out.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{out}: the suffix must be .pt2 (torch.export), .onnx, or .ckpt")
    if suffix == ".onnx" and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise InputError("ONNX export needs more packages: pip install 'lightning-pefno[onnx]'")
    model, content = Portable(load_surrogate(checkpoint), grid).eval(), io.BytesIO()
    about = {"format_version": FORMAT_VERSION, "domain": asdict(model.network.domain)}
    if suffix == ".ckpt":
        whole = read_checkpoint(checkpoint)
        kept = "pefno", "state_dict", "pytorch-lightning_version"
        torch.save({key: whole[key] for key in kept}, content)
    else:
        inputs = model.example(n_grains)
        program = torch.export.export(model, tuple(inputs.values()))
        if suffix == ".pt2":
            torch.export.save(program, content, extra_files={"pefno.json": json.dumps(about)})
        else:
            content.write(_onnx(program, list(inputs), json.dumps(about)))
    write_atomically(out, content.getbuffer())


def _onnx(program: torch.export.ExportedProgram, names: list[str], about: str) -> bytes:
    from onnxscript import optimizer

    logging.getLogger("torch.onnx").setLevel(logging.ERROR)  # it lists the add-ons that it lacks
    outputs = ["P", "error_bound"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        converted = torch.onnx.export(
            program, input_names=names, output_names=outputs, verbose=False, optimize=False
        )
    assert converted is not None
    # The full optimiser takes minutes, and a runtime does the rest of its work anyway.
    optimizer.fold_constants(converted.model, onnx_shape_inference=False)
    optimizer.remove_unused_nodes(converted.model)
    for node in converted.model.graph:  # stack traces, with the paths of this computer
        node.metadata_props.clear()
    converted.model.metadata_props["pefno"] = about
    return bytes(converted.model_proto.SerializeToString())
