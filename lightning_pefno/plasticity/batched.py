"""The solver's stages in plain torch, for any law and on any device."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..mechanics.fourier import fft, ifft
from ..mechanics.tensors import determinant
from .cell import PlasticCell
from .engine import PREDICTED_SLIP, RELAXATION, SUMS, Engine
from .laws.power import deviator
from .material import Material, State, pull_of, times
from .newton import flow_of
from .point import TorchAlgebra, elastic_state, mandel, tensor


class _Region(NamedTuple):
    """The solid voxels of one phase."""

    voxels: Tensor
    material: Material | None  #: with the constants of these voxels
    compliance: Tensor

    def variables(self, fields: State, prefix: str = "") -> State:
        """The phase's part of the fields of its law's variables."""
        assert self.material is not None
        own = self.voxels, slice(self.material.law.n_systems)
        return {name: fields[prefix + name][own] for name in self.material.variables}

    def put(self, fields: State, variables: State, prefix: str = "") -> None:
        """The reverse of `variables`."""
        for name, values in variables.items():
            fields[prefix + name][self.voxels, : values.shape[1]] = values


class TorchEngine(Engine):
    """Fields have one row for each voxel of each cell."""

    def __init__(self, cell: PlasticCell, dtype: np.dtype[Any], keeps: bool, guides: bool) -> None:
        super().__init__(cell, keeps, guides)
        self._grid, self._batch = cell.grid, cell.batch
        self._like = like = torch.empty(0, dtype=getattr(torch, dtype.name), device=cell.device)
        self._eye = torch.eye(3).to(like)
        self._solid = like.new_tensor(~cell.void[cell.rows])
        self._state = {
            name: like.new_zeros(len(cell.rows), *[cell.n_systems if n < 0 else n for n in shape])
            for name, shape in self.shapes.items()
        }
        self._T = like.new_zeros(len(cell.rows), 3, 3)  # only ever changed in place
        self.polarisation = self._T.view(cell.batch, -1, 3, 3).movedim(1, -1)
        compliance = np.linalg.inv(cell.stiffness)
        self._algebra, self._phases = TorchAlgebra(like), []
        for phase, law in enumerate(cell.laws):
            voxels = np.flatnonzero(((cell.phase == phase) & ~cell.void)[cell.rows])
            rows, material = cell.rows[voxels], None
            if law is not None:
                constants = cell.constants(law)
                law = law.with_tensors({k: like.new_tensor(x[rows]) for k, x in constants.items()})
                Fi = cell.inelastic
                pull = None if Fi is None else like.new_tensor(pull_of(Fi)[rows])
                material = Material(self._algebra, law, self.variables[phase], pull)
            if len(voxels):
                index = torch.from_numpy(voxels).to(cell.device)
                self._phases.append(_Region(index, material, like.new_tensor(compliance[rows])))

    @override
    def own_array(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self._like)

    @override
    @torch.no_grad()
    def predict(self) -> np.ndarray:
        state, momentum, dt = self._state, self._control("momentum"), self.controls["dt"][0]
        dF = momentum * state["d_F"] + self._control("dF")
        of_dF, of_Ee = PREDICTED_SLIP
        strain = of_dF * dF.norm(dim=(1, 2)) + of_Ee * state["Ee"].norm(dim=1)
        self._new = new = {"S": state["S"].clone(), "L": torch.zeros_like(dF)}
        new |= {name: state[name].clone() for own in self.variables for name in own}
        new["slip"], weights = torch.zeros_like(strain), momentum.flatten().expand(len(strain))
        for phase in self._phases:
            if phase.material is not None:
                voxels, own = phase.voxels, (phase.variables(state), phase.variables(state, "d_"))
                new["S"][voxels], ahead = phase.material.predicted(
                    state["S"][voxels], *own, weights[voxels, None], strain[voxels, None] / dt
                )
                phase.put(new, ahead)
        P = state["P_next"] + self._control("stress_momentum") * state["d_P"]
        self._T[:] = P - self._reference_stress(dF)
        return self._sums(T=self._T)

    @override
    @torch.no_grad()
    def iterate(self) -> np.ndarray:
        self._dF = dF = self._green(self._T) + self._control("dF")
        self._P = P = self._T + self._reference_stress(dF)
        gap, (squares, slopes) = -P, P.new_zeros(2, len(P))
        for phase in self._phases:
            P_law, squares[phase.voxels], slopes[phase.voxels] = self._newton_step(phase)
            gap[phase.voxels] += P_law
        frame, R = self._control("F"), self._control("R")
        spatial = gap @ frame.mT
        relaxed = RELAXATION * (spatial + spatial.mT) / 2 + (spatial - spatial.mT) / 2
        softer = 2 * (self._control("shear") - self._control("next_shear"))
        self._T += (relaxed + softer * tensor(deviator(mandel(dF @ R)))) @ R.mT
        squares += gap.square().sum((1, 2))
        return self._sums(T=self._T, gap_squared=squares, P_squared=P.square(), compliance=slopes)

    @override
    def commit(self) -> np.ndarray:
        old, new, L = self._state, self._new, self._new["L"]
        solid = self._solid[:, None, None]
        if self.controls["absorbs"][0]:
            self._absorb()
        if carry := self.controls["carry"][0]:
            L = (1 + carry) * L
            L = L - (L @ L - (L * L.mT).sum((1, 2), keepdim=True) / 3 * self._eye) / 2
        G, Fe, Ee = elastic_state(old["G"], old["Fe"], old["Ee"], solid * self._dF, L)
        swelling = L.diagonal(0, 1, 2).mean(1)[:, None, None]  # I − L = (1 − swelling)(I − Δt Lp)
        L = (L - swelling * self._eye) / (1 - swelling)
        # det(I − L) = 1 + x, as L has no trace. Scaling by 1 + growth restores det Fp = 1.
        x = -(L * L.mT).sum((1, 2)) / 2 - determinant(L)
        growth = torch.expm1(-torch.log1p(x) / 3)[:, None, None]
        squared = (growth * (2 + growth))[:, 0]
        P_next = self._T + self._reference_stress(self._dF)
        self._state = {
            name: old[name].clone() for name, shape in self.shapes.items() if -1 in shape
        }
        self._state |= {
            "H": old["H"] + self._dF,
            "G": G + growth * G,
            "Fe": Fe + growth * Fe,
            "Ee": Ee + squared * (Ee + mandel(self._eye) / 2),
            "S": new["S"],
            "P": self._P,
            "P_next": P_next,
            "slip": old["slip"] + (1 + carry) * new["slip"],
            "plastic_strain": old["plastic_strain"] + (2 / 3) ** 0.5 * mandel(L).norm(dim=1),
            "d_F": self._dF,
            "d_P": P_next - old["P_next"],
        }
        if "Lp" in old:
            self._state["Lp"] = (L + swelling * self._eye) / self.controls["dt"][0]
        for phase in self._phases:
            if phase.material is not None:
                own = new["S"][phase.voxels], phase.variables(new), phase.variables(old)
                state, changes = phase.material.committed(*own, carry)
                phase.put(self._state, state)
                phase.put(self._state, changes, "d_")
        if not self.controls["commits"].all():
            waiting = (self._control("commits") == 0).flatten()
            for name, values in self._state.items():
                values[waiting] = old[name][waiting]
        off = (self._state["H"] + self._eye) @ self._control("R") - self._eye
        return self._sums(distortion=(solid * off).square().sum((1, 2)) ** 4)

    @override
    def get(self, name: str) -> np.ndarray:
        return self._state[name].numpy(force=True).copy()

    @override
    def set(self, name: str, values: np.ndarray) -> None:
        self._state[name] = self._like.new_tensor(values)

    def _absorb(self) -> None:
        old, new = self._state, self._new
        Ee = elastic_state(old["G"], old["Fe"], old["Ee"], self._dF, new["L"])[2]
        for voxels, material, compliance in self._phases:
            if material is not None:
                elastic = (compliance @ new["S"][voxels, :, None])[..., 0]
                left = deviator(Ee[voxels] - elastic)
                share = 1 - elastic.norm(dim=1) / left.norm(dim=1).clamp(min=1e-15)
                new["L"][voxels] += tensor(left * share.clamp(min=0)[:, None])

    def _newton_step(self, phase: _Region) -> tuple[Tensor, Tensor | float, Tensor | float]:
        """One step on C⁻¹S − Ee + C⁰⁻¹(S − S_eq) = 0, with S_eq = sym(Fe⁻¹ P G⁻ᵀ).

        Returns the law's P, the mean square of ξ's steps and the trace of the plastic compliance.
        """
        (voxels, material, compliance), new = phase, self._new
        S, L, flow = new["S"][voxels], new["L"][voxels], None
        if material is not None:
            dt = S.new_tensor(self.controls["dt"][0])
            flow = flow_of(material, S, phase.variables(new), phase.variables(self._state), dt)
            L = flow.L.view(-1, 3, 3)
        G, Fe, Ee = (self._state[name][voxels] for name in ("G", "Fe", "Ee"))
        G, Fe, Ee = elastic_state(G, Fe, Ee, self._dF[voxels], L)
        inverse_Fe, inverse_G = (torch.linalg.inv_ex(A).inverse for A in (Fe, G))
        S_eq = mandel(inverse_Fe @ self._P[voxels] @ inverse_G.mT)
        reference = self._reference_compliance()[voxels // (len(self._P) // self._batch)]
        strain = Ee - times(reference, S - S_eq)
        if flow is None:
            S = S + self._algebra.solve(compliance + reference, strain - times(compliance, S))
            new["S"][voxels] = S
            return Fe @ tensor(S) @ G.mT, 0.0, 0.0
        step = flow.step(compliance, reference, strain, determinant(G)[:, None])
        new["S"][voxels], new["L"][voxels] = step.S, step.L.view(-1, 3, 3)
        new["slip"][voxels] = step.slip[:, 0]
        phase.put(new, step.state)
        return Fe @ tensor(step.S) @ G.mT, step.squares[:, 0], flow.shear.slope.sum(1)

    def _green(self, T: Tensor) -> Tensor:
        """−Γ⁰T = u ⊗ k, where u solves the acoustic equation along κ = Rᵀk."""
        grid = self._grid
        n = grid.symbols(T).n.flatten(1)
        spectrum = fft(T.reshape(self._batch, *grid.shape, 9).movedim(-1, 1), grid.ndim)
        traction = (spectrum.reshape(self._batch, 3, 3, -1) * n).sum(2)
        kappa = self._of_cells("R").mT @ n
        inverse = 1 / kappa.square().sum(1, keepdim=True).clamp(min=1e-12)
        bulk, shear = self._of_cells("bulk"), self._of_cells("shear")
        normal = (kappa * traction).sum(1, keepdim=True) * inverse
        along = (3 * bulk + shear) / (3 * bulk + 4 * shear) * normal
        u = (along * kappa - traction) * inverse / shear
        dF = ifft((u[:, :, None] * n).reshape(spectrum.shape), grid.shape)
        return dF.movedim(1, -1).reshape(-1, 3, 3)

    def _reference_stress(self, dF: Tensor) -> Tensor:
        """𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ."""
        R = self._control("R")
        strain = mandel(dF @ R)
        dilatation = strain[:, :3].sum(1)[:, None, None] * self._eye
        shear = 2 * self._control("shear") * tensor(deviator(strain))
        return (shear + self._control("bulk") * dilatation) @ R.mT

    def _reference_compliance(self) -> Tensor:
        """C⁰⁻¹, of shape (batch, 6, 6)."""
        eye = torch.eye(6).to(self._like)
        bulk, shear = self._of_cells("bulk"), self._of_cells("shear")
        return deviator(eye) / (2 * shear) + (eye - deviator(eye)) / (3 * bulk)

    def _of_cells(self, name: str) -> Tensor:
        """A control, of shape (batch, 3, 3) or (batch, 1, 1)."""
        values = self.controls[name]
        return self._like.new_tensor(values if values.ndim > 1 else values[:, None, None])

    def _control(self, name: str) -> Tensor:
        """A control, shaped to broadcast against the voxels' matrices."""
        values, voxels = self._of_cells(name), len(self._solid) // self._batch
        return values[0] if self._batch == 1 else values.repeat_interleave(voxels, 0)

    def _sums(self, **fields: Tensor) -> np.ndarray:
        sums = np.zeros(self._batch, SUMS)
        for name, field in fields.items():
            sums[name] = field.reshape(self._batch, -1, *SUMS[name].shape).sum(1).numpy(force=True)
        return sums
