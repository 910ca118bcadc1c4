"""The local operator: a network that learns the material, and is given the mechanics."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from typing_extensions import override

from ..errors import InputError
from ..mechanics import Cell
from ..mechanics.constants import constant, made_once
from ..mechanics.tensors import add_product, identity, trace, transpose
from ..support.options import at_least
from .backbone import Backbone, Frames, Output, full_precision
from .domain import Domain
from .frames import change_in
from .heads import Head
from .medium import Medium
from .scales import Scales
from .voxels import Voxels
from .yielding import known_law

#: From one frame to the next, the memory is kept within this, so that it cannot run away. It
#: grows as a voxel hardens, and needs room for paths that are longer than those of training.
_BOUND = 30.0
#: The greatest multiple of a mixture. Without a limit, a stress can square itself in each layer.
_GAIN = 2.0


class _Layer(NamedTuple):
    """The weights of one layer."""

    enter: Tensor
    leave: Tensor
    mix: Tensor


class _State(NamedTuple):
    """The cells at the end of a frame. Fields are as in `Medium`, on the sample's axes."""

    stress: Tensor  #: Cauchy's
    tau: Tensor  #: the sum of all polarisations, from which the local strain follows
    H_mean: Tensor  #: (batch, 3, 3)
    P_mean: Tensor | None  #: (batch, 3, 3), and NaN where it is not prescribed


class LocalOperator(Backbone):
    """Small networks that act on each voxel alone, with the Green operator between them.

    A layer looks at a voxel's constants, strain and stress, and changes its polarisation. The Green
    operator then makes the strain compatible and puts the stress in equilibrium. So every voxel is
    a training sample, the weights serve any grid in 2D or 3D, and no plastic law is ever called.

    A crystal is seen on its own axes. Of isotropic grains only invariants are seen. If the data
    has load paths, the layers are applied anew in each frame, and the hidden values are a memory.

    Args:
        n_layers: For the whole load, or for each frame of a path. Each takes one pair of FFTs.
        hidden_channels: The width of a layer.
        memory_channels: The values that each voxel hands on from layer to layer.
        code_channels: The values into which its constants and its phase are condensed.
        n_mixtures: A layer forms so many sums of strain and stress, sees their sizes, and adds
            multiples of them. Isotropic grains need at least two, and crystals can do without.
    """

    learns_deformation = True

    def __init__(
        self,
        n_layers: int = 8,
        hidden_channels: int = 32,
        memory_channels: int = 8,
        code_channels: int = 8,
        n_mixtures: int = 3,
    ) -> None:
        super().__init__()
        self.n_layers = at_least("n_layers", n_layers, 1)
        self.hidden_channels = at_least("hidden_channels", hidden_channels, 1)
        self.memory_channels = at_least("memory_channels", memory_channels, 0)
        self.code_channels = at_least("code_channels", code_channels, 1)
        self.n_mixtures = at_least("n_mixtures", n_mixtures, 0)

    @override
    def build(self, domain: Domain, head: Head) -> None:
        super().build(domain, head)
        n_features, crystals, paths = _kind(domain)
        L, width, mixtures = self.n_layers, self.hidden_channels, self.n_mixtures
        tensors = 2 + paths  # the strain, the polarisation, and the stress before the frame
        seen = self.memory_channels + self.code_channels + 2 * paths + mixtures
        seen += 6 * tensors + 3 if crystals else tensors
        self._outputs = self.memory_channels, 2 * mixtures, 6 * crystals
        self.encode = nn.Parameter(torch.randn(self.code_channels, n_features) / 3)
        self.enter = nn.Parameter(torch.randn(L, 2 * width, seen) / seen**0.5)
        leave = torch.randn(L, sum(self._outputs), width + seen)
        self.leave = nn.Parameter(leave * 0.04 / width**0.5)
        mix = 0.3 * torch.randn(L, mixtures, tensors) + 0.7 * torch.eye(mixtures, tensors)
        self.mix = nn.Parameter(mix, requires_grad=mixtures > 0)

    @override
    def retarget(self, domain: Domain) -> None:
        built = self.built_for
        laws = [d.plastic and (d.plastic.laws, d.plastic.features) for d in (domain, built)]
        if _kind(domain) != _kind(built) or laws[0] != laws[1]:
            raise InputError(
                "this data has other laws, constants or kinds of load than the network is made "
                "for; start from new weights, with domain=data.domain or without a domain"
            )
        if not (self.n_mixtures or domain.anisotropic):
            raise InputError("on isotropic grains, n_mixtures must not be 0")
        super().retarget(domain)

    @override
    def cautions(self, cell: Cell) -> list[str]:
        """Training says nothing of how to answer a constant that never varied, however near."""
        return self.domain.differences(cell, exact=True)

    @override
    def refusals(self, cell: Cell) -> list[str]:
        """One metal teaches nothing of another, nor one ramp of another."""
        if not self.domain.plastic:
            return []
        H = Scales.of(cell).H.flatten(1)
        return self.domain.plastic.unlearned(cell) + self.domain.load_differences(H)

    @override
    def forward(self, cell: Cell) -> Output:
        law = known_law(cell)
        changes: list[Tensor] = []
        with full_precision(cell.stiffness.like):
            frames = self._frames(cell)
            first = frames["frame_F"][:, 0, 0], frames.get("frame_P", frames["frame_F"])[:, 0, 0]
            voxels = Voxels.of(cell, self.built_for, *first)
            medium = Medium(cell.grid.normalized(), voxels.bulk, voxels.shear)
            states = self._follow(frames, voxels, medium, changes)
            if law is None or law.keeps_fields:
                path = self._fields(list(states), cell, voxels, medium)
                P, F = path.P[:, -1], path.F[:, -1]
            else:
                means = []
                for state in states:
                    P, F = (x[:, 0] for x in self._fields([state], cell, voxels, medium))
                    means.append(torch.stack([P, F]).flatten(4).mean(4))
                path = Frames(*torch.stack(means, 2))
            signs = None if self.training else _signs(changes, frames, P, F, voxels)
            potential = self.head.potential_of(P, None, cell.grid.normalized())
            learned = self.domain.plastic and self.domain.plastic.deformation
            return Output(P, potential, F=F if learned else None, frames=path, signs=signs)

    def _frames(self, cell: Cell) -> dict[str, Tensor]:
        """The tables of `frames`. A network without a memory takes the whole load at once."""
        like, law = cell.stiffness.like, known_law(cell)
        if _kind(self.built_for)[2]:
            if law is None or "frame_F" not in law.tensors:
                raise InputError("this model follows load paths; give a PlasticCell and its steps")
            return {key: x.to(like) for key, x in law.tensors.items() if key.startswith("frame_")}
        loads = {"frame_F": cell.load.F_mean - torch.eye(3, device=like.device)}
        if cell.load.mixed:
            loads["frame_P"] = cell.load.P_mean.nan_to_num(0.0)
        loads = {key: b.to(like).expand(len(like), 3, 3) for key, b in loads.items()}
        return {key: torch.stack([b, torch.zeros_like(b)], 1)[:, None] for key, b in loads.items()}

    def _follow(
        self, frames: dict[str, Tensor], voxels: Voxels, medium: Medium, changes: list[Tensor]
    ) -> Iterator[_State]:
        """Go through the frames. Outside training, ``changes`` gets the size of each layer's."""
        like, batch, plastic = voxels.features, len(voxels.bulk), self.built_for.plastic
        n_voxels, unit = like.shape[1] // batch, _or_one(voxels.stress)

        def spread(values: Tensor) -> Tensor:
            return values[..., None].expand(-1, -1, n_voxels).flatten(1)

        weights = (x.to(like).unbind() for x in (self.enter, self.leave, self.mix))
        layers, code = list(map(_Layer, *weights)), self.encode.to(like) @ like
        memory = like.new_zeros(self.memory_channels, like.shape[1])
        nothing = like.new_zeros(6, like.shape[1])
        state = _State(nothing, nothing, like.new_zeros(batch, 3, 3), None)
        for k in range(frames["frame_F"].shape[1]):
            change, P_mean, compliance = _mean_change(frames, k, state, medium, unit)
            strain = medium.basis @ change.flatten(1).T * medium.moduli / unit
            given, before = code, None
            if plastic and plastic.frames:
                time = frames["frame_time"][:, k] / plastic.usual_frame()[1]
                time = time if plastic.knows_durations() else time.sign()
                sizes = torch.stack([strain.square().sum(0), time]) + 0.01
                given = torch.cat([code, spread(sizes.log())])
                before = state.stress * constant((0, 1, 1, 1, 1, 1), like)[:, None]
            table = medium.table if compliance is None else medium.table_with(compliance)
            stress, tau, memory, steps = self._frame(
                layers, spread(strain), before, memory, given, voxels.axes, medium, table
            )
            if before is not None:
                real = spread(time[None] > 0)
                stress, tau = stress * real, tau * real
            if compliance is not None:
                mean = medium.basis[:6].T @ tau.view(6, batch, -1).mean(2) * unit
                change = change - (compliance @ mean.T[..., None]).view(-1, 3, 3)
            if not self.training:
                changes.append(torch.stack(steps).view(len(steps), 6, batch, -1).norm(dim=(1, 3)))
            state = _State(state.stress + stress, state.tau + tau, state.H_mean + change, P_mean)
            yield state

    def _frame(
        self,
        layers: list[_Layer],
        strain: Tensor,
        before: Tensor | None,
        memory: Tensor,
        given: Tensor,
        axes: Tensor | None,
        medium: Medium,
        table: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, list[Tensor]]:
        """The changes of the stress and of τ, the new memory, and each layer's share of τ."""
        crystals = self.built_for.anisotropic
        rows, symmetric = 9 if crystals else 6, None if axes is None else axes[:6, :6]
        table, strain = table[:rows], _to_crystal(axes, strain[:rows])
        older = [] if before is None else [_to_crystal(symmetric, before)]
        tau, steps = torch.zeros_like(strain[:6]), []
        for layer in layers:
            step, memory = self._material(layer, torch.cat([*older, tau, strain]), memory, given)
            answer = medium.respond(_to_sample(symmetric, step), table)
            tau, strain = tau + step, strain + _to_crystal(axes, answer)
            steps.append(step)
        stress, tau = (_to_sample(symmetric, x) for x in (tau + strain[:6], tau))
        return stress, tau, functional.hardtanh(memory, -_BOUND, _BOUND), steps

    def _material(
        self, layer: _Layer, tensors: Tensor, memory: Tensor, given: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The learned part: from a voxel's own values to a change of its τ, and its new memory."""
        crystals, count = self.built_for.anisotropic, layer.mix.shape[1]
        seen = [memory, given, tensors if crystals else tensors[::6]]
        if self.n_mixtures:
            symmetric = tensors[: 6 * count] if crystals else tensors
            mixed = (layer.mix @ symmetric.view(count, -1)).view(6 * self.n_mixtures, -1)
            parts = _parts(self.n_mixtures, tensors.dtype, tensors.device)
            seen.append((parts[1::2] @ (mixed * mixed) + 0.01).log())
        x = torch.cat(seen)
        z = functional.glu(layer.enter @ x, 0)
        learned, gains, step = (layer.leave @ torch.cat([z, x])).split(self._outputs)
        if self.n_mixtures:
            gains = _GAIN * torch.tanh(gains / _GAIN)
            multiples = (parts.T @ gains * mixed).view(self.n_mixtures, 6, -1).sum(0)
            step = step + multiples if crystals else multiples
        return step, memory + learned

    def _fields(
        self, states: Sequence[_State], cell: Cell, voxels: Voxels, medium: Medium
    ) -> Frames:
        """P = σ cof F to first order in H, as near as the head allows, and F."""
        grid, shape = cell.grid.normalized(), (len(states), len(voxels.bulk))
        uniform = (-1, 3, 3, *[1] * grid.ndim)

        def matrices(field: Tensor, unit: Tensor) -> Tensor:
            field = field.view(len(field), *shape, -1) * unit[..., None, :, None]
            flat = medium.basis[: len(field)].T @ field.flatten(1)
            return flat.view(3, 3, -1, *grid.shape).movedim(2, 0).contiguous()

        stress = matrices(torch.cat([state.stress for state in states], 1), voxels.stress)
        strain = medium.respond(torch.cat([state.tau for state in states], 1), medium.table)
        H = matrices(strain, voxels.stress / medium.moduli)
        H = H + torch.cat([state.H_mean for state in states]).view(uniform)
        P = self.head.nearest(_piola(stress, H), grid)
        if means := [state.P_mean for state in states if state.P_mean is not None]:
            P = P + (torch.cat(means) - P.flatten(3).mean(3)).nan_to_num(0.0).view(uniform)
        return Frames(*(x.unflatten(0, shape).transpose(0, 1) for x in (P, H + identity(H))))


def _kind(domain: Domain) -> tuple[int, bool, bool]:
    """What the layers depend on: the number of features, and whether of crystals and of paths."""
    paths = bool(domain.plastic and domain.plastic.frames)
    return Voxels.n_features(domain), domain.anisotropic, paths


def _mean_change(
    frames: dict[str, Tensor], k: int, state: _State, medium: Medium, unit: Tensor
) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """The medium's own ΔH̄ in a frame, the prescribed P̄ after it, and its compliance for that."""
    change = change_in(frames["frame_F"][:, k], state.H_mean)
    if "frame_P" not in frames:
        return change, None, None
    free, change = change.isnan(), change.nan_to_num(0.0)
    now = start = state.H_mean * 0
    if state.P_mean is not None:
        mean = medium.basis[:6].T @ state.stress.view(6, len(unit), -1).mean(2) * unit
        now = _piola(mean.T.reshape(-1, 3, 3), state.H_mean)
        start = torch.where(state.P_mean.isnan(), now, state.P_mean)
    goal = start + change_in(frames["frame_P"][:, k], start)
    C0, compliance = medium.compliance(free)
    missing = (goal - now).view(-1, 9, 1) - C0 @ change.view(-1, 9, 1)
    change = change + (compliance @ missing).view(-1, 3, 3)
    return change, torch.where(free, goal, math.nan), compliance


def _piola(stress: Tensor, H: Tensor) -> Tensor:
    return add_product(stress * (1 + trace(H)), -stress, transpose(H))


def _signs(
    changes: list[Tensor], frames: dict[str, Tensor], P: Tensor, F: Tensor, voxels: Voxels
) -> Tensor:
    """The logarithms of each layer's change, of the stress, and of the spread of P and of F."""
    real = (frames["frame_time"] > 0).T[:, None] if "frame_time" in frames else P.new_ones(1, 1, 1)
    n_voxels, unit = P.shape[3:].numel(), _or_one(voxels.stress)
    steps = (torch.stack(changes).square() * real).sum(0) / real.sum(0)
    P, strain = P.flatten(3), F.flatten(3) * voxels.shear.view(-1, 1, 1, 1)
    fields = P, P - P.mean(3, keepdim=True), strain - strain.mean(3, keepdim=True)
    sizes = torch.stack([(x.flatten(1) / unit[:, None]).square().sum(1) for x in fields])
    return (torch.cat([steps, sizes]).T.detach() / n_voxels + 1e-12).log() / 2


def _to_crystal(axes: Tensor | None, field: Tensor) -> Tensor:
    return field if axes is None else (axes * field).sum(1)


def _to_sample(axes: Tensor | None, field: Tensor) -> Tensor:
    return field if axes is None else (axes * field[:, None]).sum(0)


def _or_one(unit: Tensor) -> Tensor:
    return torch.where(unit == 0, 1, unit)


@made_once
def _parts(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """For each of so many tensors, a row that picks its trace and one that picks its deviator."""
    rows = np.kron(np.eye(count), [[1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 1]])
    return torch.tensor(rows, dtype=dtype, device=device)
