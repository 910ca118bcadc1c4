"""The solver's stages in plain torch, for any law and on any device."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..mechanics.fourier import fft, ifft
from ..mechanics.tensors import determinant
from . import engine as column
from .cell import PlasticCell
from .engine import PREDICTED_SLIP, RELAXATION, STATE, Engine
from .laws import PlasticLaw, deviator
from .point import Flow, Step, capped, elastic_state, mandel, solve, tensor


class _Phase(NamedTuple):
    voxels: Tensor
    law: PlasticLaw | None  #: with the constants of these voxels
    compliance: Tensor


class TorchEngine(Engine):
    """Fields have one row for each voxel of each cell."""

    def __init__(self, cell: PlasticCell, dtype: torch.dtype) -> None:
        self.controls = np.zeros((cell.batch, column.N_CONTROLS))
        self._grid, self._batch = cell.grid, cell.batch
        self._like = like = torch.empty(0, dtype=dtype, device=cell.device)
        self._eye = torch.eye(3).to(like)
        self._solid = like.new_tensor(~cell.void[cell.rows])
        self._state = {
            name: like.new_zeros(len(cell.rows), *[cell.n_systems if n < 0 else n for n in shape])
            for name, shape in STATE.items()
        }
        compliance = np.linalg.inv(cell.stiffness)
        self._phases = []
        for phase, law in enumerate(cell.laws):
            voxels = np.flatnonzero(((cell.phase == phase) & ~cell.void)[cell.rows])
            rows = cell.rows[voxels]
            if law is not None:
                constants = cell.constants(law)
                law = law.with_tensors({k: like.new_tensor(x[rows]) for k, x in constants.items()})
            if len(voxels):
                index = torch.from_numpy(voxels).to(cell.device)
                self._phases.append(_Phase(index, law, like.new_tensor(compliance[rows])))

    @property
    @override
    def polarisation(self) -> Tensor:
        return self._T.view(self._batch, -1, 3, 3).movedim(1, -1)

    @override
    def predict(self) -> np.ndarray:
        state, (momentum, dt) = self._state, self.controls[0, [column.MOMENTUM, column.DT]]
        dF = momentum * state["d_F"] + self._matrix(column.MEAN)
        xi = torch.maximum(state["xi"] + momentum * state["d_xi"], state["xi"] / 2)
        S = state["S"].clone()
        strain = PREDICTED_SLIP[0] * dF.norm(dim=(1, 2)) + PREDICTED_SLIP[1] * state["Ee"].norm(
            dim=1
        )
        for voxels, law, _ in self._phases:
            if law is not None:
                own = xi[voxels, : law.n_systems]
                S[voxels] = capped(law, S[voxels], own, strain[voxels] / dt, torch.zeros_like(own))
        self._new = Step(S, xi, torch.zeros_like(dF), torch.zeros_like(strain))
        P = state["P_next"] + self._number(column.STRESS_MOMENTUM) * state["d_P"]
        self._T = P - self._reference_stress(dF)
        return self._sums({column.SUM_T: self._T})

    @override
    def iterate(self) -> np.ndarray:
        self._dF = dF = self._green(self._T) + self._matrix(column.MEAN)
        self._P = P = self._T + self._reference_stress(dF)
        gap, (squares, slopes) = -P, P.new_zeros(2, len(P))
        for phase in self._phases:
            P_law, squares[phase.voxels], slopes[phase.voxels] = self._newton_step(phase)
            gap[phase.voxels] += P_law
        frame, R = self._matrix(column.FRAME), self._matrix(column.INVERSE)
        spatial = gap @ frame.mT
        relaxed = RELAXATION * (spatial + spatial.mT) / 2 + (spatial - spatial.mT) / 2
        softer = 2 * (self._number(column.SHEAR) - self._number(column.NEXT_SHEAR))
        self._T = self._T + (relaxed + softer * tensor(deviator(mandel(dF @ R)))) @ R.mT
        return self._sums(
            {
                column.SUM_T: self._T,
                column.SUM_GAP: gap.square().sum((1, 2)) + squares,
                column.SUM_P: P.square().sum((1, 2)),
                column.SUM_COMPLIANCE: slopes,
            }
        )

    @override
    def commit(self) -> np.ndarray:
        old, new, L = self._state, self._new, self._new.L
        solid = self._solid[:, None, None]
        if self.controls[0, column.ABSORB]:
            self._absorb()
        if carry := self.controls[0, column.CARRY]:
            L = (1 + carry) * L
            L = L - (L @ L - (L * L.mT).sum((1, 2), keepdim=True) / 3 * self._eye) / 2
        G, Fe, Ee = elastic_state(old["G"], old["Fe"], old["Ee"], solid * self._dF, L)
        # det(I − L) = 1 + x, as L has no trace. Scaling by 1 + growth restores det G = 1.
        x = -(L * L.mT).sum((1, 2)) / 2 - determinant(L)
        growth = torch.expm1(-torch.log1p(x) / 3)[:, None, None]
        squared = (growth * (2 + growth))[:, 0]
        P_next = self._T + self._reference_stress(self._dF)
        self._state = {
            "H": old["H"] + self._dF,
            "G": G + growth * G,
            "Fe": Fe + growth * Fe,
            "Ee": Ee + squared * (Ee + mandel(self._eye) / 2),
            "S": new.S,
            "P": self._P,
            "P_next": P_next,
            "xi": torch.maximum(new.xi + carry * (new.xi - old["xi"]), new.xi / 2),
            "slip": old["slip"] + (1 + carry) * new.slip,
            "plastic_strain": old["plastic_strain"] + (2 / 3) ** 0.5 * mandel(L).norm(dim=1),
            "d_F": self._dF,
            "d_P": P_next - old["P_next"],
            "d_xi": new.xi - old["xi"],
        }
        off = (self._state["H"] + self._eye) @ self._matrix(column.INVERSE) - self._eye
        return self._sums({column.SUM_DISTORTION: (solid * off).square().sum((1, 2)) ** 4})

    @override
    def get(self, name: str) -> np.ndarray:
        return self._state[name].numpy(force=True).copy()

    @override
    def set(self, name: str, values: np.ndarray) -> None:
        self._state[name] = self._like.new_tensor(values)

    def _absorb(self) -> None:
        old, new = self._state, self._new
        Ee = elastic_state(old["G"], old["Fe"], old["Ee"], self._dF, new.L)[2]
        for voxels, law, compliance in self._phases:
            if law is not None:
                elastic = (compliance @ new.S[voxels, :, None])[..., 0]
                left = deviator(Ee[voxels] - elastic)
                share = 1 - elastic.norm(dim=1) / left.norm(dim=1).clamp(min=1e-15)
                new.L[voxels] += tensor(left * share.clamp(min=0)[:, None])

    def _newton_step(self, phase: _Phase) -> tuple[Tensor, Tensor | float, Tensor | float]:
        """One step on C⁻¹S − Ee + C⁰⁻¹(S − S_eq) = 0, with S_eq = sym(Fe⁻¹ P G⁻ᵀ).

        Returns the law's P, the mean square of ξ's steps and the trace of the plastic compliance.
        """
        (voxels, law, compliance), new = phase, self._new
        S, flow = new.S[voxels], None
        if law is not None:
            own = voxels, slice(law.n_systems)
            flow = Flow(law, S, new.xi[own], self._state["xi"][own], self.controls[0, column.DT])
        G, Fe, Ee = (self._state[name][voxels] for name in ("G", "Fe", "Ee"))
        G, Fe, Ee = elastic_state(G, Fe, Ee, self._dF[voxels], flow.L if flow else new.L[voxels])
        inverse_Fe, inverse_G = (torch.linalg.inv_ex(A).inverse for A in (Fe, G))
        S_eq = mandel(inverse_Fe @ self._P[voxels] @ inverse_G.mT)
        reference = self._reference_compliance()[voxels // (len(self._P) // self._batch)]
        residual = Ee - (compliance @ S[..., None] + reference @ (S - S_eq)[..., None])[..., 0]
        if flow is None:
            new.S[voxels] = S = S + solve(compliance + reference, residual)
            return Fe @ tensor(S) @ G.mT, 0.0, 0.0
        step = flow.step(compliance + reference, residual)
        new.S[voxels], new.xi[own], new.L[voxels], new.slip[voxels] = step
        return Fe @ tensor(step.S) @ G.mT, (step.xi - flow.xi).square().mean(1), flow.slope.sum(1)

    def _green(self, T: Tensor) -> Tensor:
        """−Γ⁰T = u ⊗ k, where u solves the acoustic equation along κ = Rᵀk."""
        grid, controls = self._grid, self._like.new_tensor(self.controls)
        n = grid.symbols(T).n.flatten(1)
        spectrum = fft(T.reshape(self._batch, *grid.shape, 9).movedim(-1, 1), grid.ndim)
        traction = (spectrum.reshape(self._batch, 3, 3, -1) * n).sum(2)
        kappa = controls[:, column.INVERSE : column.INVERSE + 9].view(-1, 3, 3).mT @ n
        inverse = 1 / kappa.square().sum(1, keepdim=True).clamp(min=1e-12)
        bulk, shear = (controls[:, i, None, None] for i in (column.BULK, column.SHEAR))
        normal = (kappa * traction).sum(1, keepdim=True) * inverse
        u = (
            ((3 * bulk + shear) / (3 * bulk + 4 * shear) * normal * kappa - traction)
            * inverse
            / shear
        )
        dF = ifft((u[:, :, None] * n).reshape(spectrum.shape), grid.shape)
        return dF.movedim(1, -1).reshape(-1, 3, 3)

    def _reference_stress(self, dF: Tensor) -> Tensor:
        """𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ."""
        R = self._matrix(column.INVERSE)
        strain = mandel(dF @ R)
        dilatation = strain[:, :3].sum(1)[:, None, None] * self._eye
        shear = 2 * self._number(column.SHEAR) * tensor(deviator(strain))
        return (shear + self._number(column.BULK) * dilatation) @ R.mT

    def _reference_compliance(self) -> Tensor:
        """C⁰⁻¹, of shape (batch, 6, 6)."""
        controls, eye = self._like.new_tensor(self.controls), torch.eye(6).to(self._like)
        bulk, shear = (controls[:, i, None, None] for i in (column.BULK, column.SHEAR))
        return deviator(eye) / (2 * shear) + (eye - deviator(eye)) / (3 * bulk)

    def _matrix(self, start: int) -> Tensor:
        return self._in_each_voxel(self.controls[:, start : start + 9].reshape(-1, 3, 3))

    def _number(self, place: int) -> Tensor:
        return self._in_each_voxel(self.controls[:, place, None, None])

    def _in_each_voxel(self, values: np.ndarray) -> Tensor:
        if self._batch == 1:
            return self._like.new_tensor(values[0])
        return self._like.new_tensor(values).repeat_interleave(len(self._solid) // self._batch, 0)

    def _sums(self, fields: dict[int, Tensor]) -> np.ndarray:
        sums = np.zeros((self._batch, column.N_SUMS))
        for start, field in fields.items():
            total = field.reshape(self._batch, len(field) // self._batch, -1).sum(1)
            sums[:, start : start + total.shape[1]] = total.numpy(force=True)
        return sums
