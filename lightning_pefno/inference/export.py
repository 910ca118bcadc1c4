"""Models that run without this package: ``torch.export`` programs and ONNX graphs.

An exported model takes one cell in the user's units, on a fixed grid. Its inputs are ``E``, ``nu``
and ``H_mean``, or for crystals ``grain_ids``, ``stiffness`` and ``H_mean``; its outputs are ``P``
and ``error_bound``. All have a leading axis of length one. A ``LocalOperator`` for plastic cells
has the inputs of `PortablePlastic`.
"""

import importlib.util
import io
import json
import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from typing_extensions import override

from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Grid, Isotropic, Load, law_for
from ..nn import Backbone, LocalOperator
from ..nn.portable import portable_forms
from ..nn.yielding import CONSTANTS, PhaseKind, Yielding
from ..support.atomic import write_atomically
from ..support.options import at_least
from .checkpoint import load_surrogate, read_checkpoint
from .plastic import calibration_of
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
        self.outputs = ["P", "error_bound"]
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
            cell.tensor_size = 2  # which a graph cannot find from the load's values
        P, _, bound, _ = predict_unchecked(cell, self.network)
        m = cell.tensor_size
        ignored = H_mean[:, m:].abs().sum() + H_mean[:, :, m:].abs().sum()
        return P, torch.where(ignored > 0, torch.inf, bound)


class PortablePlastic(Portable):
    """A ``LocalOperator`` for plastic cells. Its inputs are the tensors of `Yielding`, by name.

    The load is ``H_mean``, ``P_mean`` and ``duration``, or else the tables of `nn.frames`. The
    estimate is infinite where the prediction blows up. No input is checked against the domain.
    """

    def __init__(self, network: Backbone, grid: Sequence[int] | None, n_frames: int | None) -> None:
        super().__init__(network, grid)
        trained = network.domain.plastic
        if not (isinstance(network, LocalOperator) and trained and trained.laws):
            raise InputError(
                "this model of plastic cells has no error bound, and needs this package to run; "
                "use predict, export it as .ckpt, or train a LocalOperator"
            )
        self.trained, self.calibration = trained, calibration_of(network)[0]
        self.n_frames = at_least("--n_frames", n_frames or trained.frames or 1, 1)
        self.law = Yielding([PhaseKind(*phase) for phase in trained.phases])
        self.law.features, self.law.keeps_fields = trained.features, False
        self.outputs = ["P", "F", "error_estimate"][:: 1 if trained.deformation else 2]
        self.outputs += ["P_curve", "F_curve"] * bool(trained.frames)

    @override
    def example(self, n_grains: int) -> dict[str, Tensor]:
        grains, frames = (1, at_least("--n_grains", n_grains, 1)), (1, self.n_frames)
        tables = {"crystal_stiffness": (*grains, 6, 6), "orientation": (*grains, 4)}
        tables["constants"] = *grains, self.trained.n_families, len(CONSTANTS)
        if self.trained.features:
            del tables["constants"]
            tables["features"] = *grains, len(self.trained.features)
        if self.trained.frames:
            tables |= {"frame_F": (*frames, 2, 3, 3), "frame_P": (*frames, 2, 3, 3)}
            tables["frame_time"] = frames
        else:
            tables |= {"H_mean": (1, 3, 3), "P_mean": (1, 3, 3), "duration": (1,)}
        whole = {"grain_ids": (1, *self.grid.shape), "phase": grains}
        inputs = {name: torch.zeros(shape, dtype=torch.int64) for name, shape in whole.items()}
        return inputs | {name: torch.ones(shape) for name, shape in tables.items()}

    @override
    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        given = dict(zip(self.example(1), inputs, strict=True))
        unused = torch.ones(1, given["phase"].shape[1], 1, len(CONSTANTS))
        given = {"constants": unused, "duration": torch.ones(1)} | given
        load = Load(given.get("H_mean", torch.zeros(3, 3)).double() + torch.eye(3))
        if "P_mean" in given:
            load.P_mean, load.mixed = given["P_mean"].double(), True
        stiffness = Anisotropic(given["grain_ids"], given["crystal_stiffness"])  # for its moduli
        grid: dict[str, Any] = {"size": self.grid.size, "derivative": self.grid.derivative}
        output = self.network(Cell(stiffness, load, law=self.law.holding(given), **grid))
        estimate, blown_up = self.calibration.estimates(output), self.calibration.blown_up(output)
        values = {
            "P": output.P,
            "F": output.F,
            "P_curve": output.frames.P,
            "F_curve": output.frames.F,
        }
        values["error_estimate"] = estimate.masked_fill(blown_up, torch.inf)
        return tuple(values[name] for name in self.outputs)


def export(
    checkpoint: str | Path,
    out: Path,
    grid: Sequence[int] | None = None,
    n_grains: int = 64,
    n_frames: int | None = None,
) -> None:
    """Write a checkpoint's network in the format that the suffix names.

    ``.ckpt`` is the exception that needs this package: the checkpoint without its optimiser.
    """
    if (suffix := out.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{out}: the suffix must be .pt2 (torch.export), .onnx, or .ckpt")
    if suffix == ".onnx" and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise InputError("ONNX export needs more packages: pip install 'lightning-pefno[onnx]'")
    network, content = load_surrogate(checkpoint), io.BytesIO()
    model = Portable(network, grid)
    about = {"format_version": FORMAT_VERSION, "domain": asdict(network.domain)}
    if suffix == ".ckpt":
        whole = read_checkpoint(checkpoint)
        kept = "pefno", "state_dict", "pytorch-lightning_version"
        torch.save({key: whole[key] for key in kept}, content)
    else:
        model = PortablePlastic(network, grid, n_frames) if network.domain.plastic else model
        inputs = model.eval().example(n_grains)
        with portable_forms():
            program = torch.export.export(model, tuple(inputs.values()))
        if suffix == ".pt2":
            torch.export.save(program, content, extra_files={"pefno.json": json.dumps(about)})
        else:
            content.write(_onnx(program, list(inputs), model.outputs, json.dumps(about)))
    write_atomically(out, content.getbuffer())


def _onnx(
    program: torch.export.ExportedProgram, names: list[str], outputs: list[str], about: str
) -> bytes:
    from onnxscript import optimizer

    logging.getLogger("torch.onnx").setLevel(logging.ERROR)  # it lists the add-ons that it lacks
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
