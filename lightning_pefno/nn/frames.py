"""A load history as frames: the strides in which a network with a memory follows it.

A frame lies within one load step. It changes the mean H̄ = F̄ − I by b + A H̄, and likewise the mean
stress, which covers each way in which a step may be given. The tensors are ``frame_time`` of shape
(batch, frames), and ``frame_F`` and ``frame_P`` of shape (batch, frames, 2, 3, 3) with b and A.
The b of ``frame_F`` is NaN where the stress is prescribed. If it never is, ``frame_P`` may be
missing. A frame of no duration only fills up a batch.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ..crystal.checks import Floats
from ..crystal.history import History, LoadStep
from ..errors import InputError

FRAME_TABLES = "frame_time", "frame_F", "frame_P"
Range = tuple[float, float]
#: A load that would take more frames than this is refused.
_MOST_FRAMES = 100_000


def frame_tables(history: History, ends: Sequence[Floats], batch: int = 1) -> dict[str, Tensor]:
    """The frames that end at the given times, which for each step are counted from its start."""
    if any(step.R is not None for step in history):
        raise InputError("a network follows no rotated load (R); give it on the grid's axes")
    times, rows = [], []
    for step, own in zip(history, ends, strict=False):
        for start, end in pairwise([0.0, *own]):
            times.append(end - start)
            rows.append([np.broadcast_to(x, (batch, 3, 3)) for x in _frame(step, start, end)])
    loads = torch.tensor(np.array(rows), dtype=torch.float32).movedim(2, 0)
    tables = {"frame_time": torch.tensor(times).float().repeat(batch, 1)}
    tables["frame_F"] = loads[:, :, :2].contiguous()
    if any(step.free.any() for step in history):
        tables["frame_P"] = loads[:, :, 2:].contiguous()
    return tables


def frame_ends(history: History, strain: Range, duration: Range) -> list[Floats]:
    """Cut each step into frames like those of the training data, whose ranges are given.

    Where it can, each increment gets a whole number of frames.
    """
    whole = frame_tables(history, [np.array([step.t]) for step in history], _cells(history))
    usual, found = sum(strain) / 2, []
    for step, size in zip(history, frame_strains(whole).amax(0).tolist(), strict=True):
        count = size / usual if size and usual else step.t / (sum(duration) / 2)
        if count > _MOST_FRAMES / len(history):
            raise InputError(f"a load step would take {count:.3g} frames; use simulate")
        edges = np.array([0, *step.ends()])
        parts = np.diff(edges) / step.t * count
        least = 0.95 * strain[0] / usual if size and usual else 0.95
        if parts.min() < least:
            edges, parts = np.array([0, step.t]), np.array([count])
        cuts = zip(pairwise(edges), np.maximum(np.rint(parts), 1), strict=True)
        found.append(np.concatenate([np.linspace(*ends, int(n) + 1)[1:] for ends, n in cuts]))
    return found


def frame_strains(tables: Mapping[str, Tensor]) -> Tensor:
    """(batch, frames): ‖ΔH̄‖ of what is prescribed, as if the rest stayed as it was."""
    H, sizes = torch.zeros_like(tables["frame_F"][:, 0, 0]), []
    for frame in tables["frame_F"].unbind(1):
        change = change_in(frame, H).nan_to_num(0.0)
        H = H + change
        sizes.append(change.norm(dim=(1, 2)))
    return torch.stack(sizes, 1)


def change_in(frame: Tensor, now: Tensor) -> Tensor:
    """What a frame (batch, 2, 3, 3) adds to a mean."""
    return torch.baddbmm(frame[:, 0], frame[:, 1], now)


def history_of_frames(tables: Mapping[str, Tensor]) -> History:
    """A step for each frame, if all have steady rates and the cells share their times."""
    time, F = (tables[key].double().numpy(force=True) for key in FRAME_TABLES[:2])
    P = tables["frame_P"].double().numpy(force=True) if "frame_P" in tables else np.zeros_like(F)
    if F[:, :, 1].any() or P[:, :, 1].any() or (time != time[0]).any():
        raise InputError("to solve along these paths, give a PlasticCell and its load steps")
    P = np.where(np.isnan(F), P, math.nan)
    return History(
        LoadStep(dt, 1, dot_F=F[:, k, 0] / dt, dot_P=P[:, k, 0] / dt)
        for k, dt in enumerate(time[0])
        if dt
    )


def _frame(step: LoadStep, start: float, end: float) -> tuple[Floats, ...]:
    """The b and A of the deformation, and those of the stress."""
    dt, share, eye = end - start, (end - start) / (step.t - start), np.eye(3)
    F, P = np.where(step.free, 0, step.deformation), np.where(step.free, step.stress, 0)
    b, A = dt * F, 0 * eye
    if step.deformation_key == "F":
        b, A = share * (F - eye), -share * eye
    elif step.deformation_key == "L":  # the step's increments compound, here to second order
        b = A = b + b @ b * (1 - step.t / step.N / dt) / 2
    stress = (share * P, -share * eye) if step.stress_key == "P" else (dt * P, 0 * eye)
    return np.where(step.free, math.nan, b), A, *stress


def _cells(history: History) -> int:
    return max(len(x) for step in history for x in (step.deformation, step.stress))
