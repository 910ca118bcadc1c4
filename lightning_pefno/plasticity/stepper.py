"""One increment: a prediction, then iterations until the law's gap is small."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import engine as column
from .anderson import Anderson
from .cell import PlasticCell
from .engine import Engine
from .medium import Means, bulk_modulus, means, shear_modulus

#: An increment has failed if this many iterations do not lower its residual by a tenth.
_PATIENCE = 100
#: Within an increment, μ⁰ is chosen anew once it is off by this factor.
_RETUNE = 2.0
#: After this many iterations, Anderson acceleration is worth its cost.
_PLAIN_ITERATIONS = 10
#: The residual refers to at least this share of the largest stress so far, as unloading needs.
_LEAST_STRESS = 0.01


class Increment(NamedTuple):
    """What is prescribed over one increment; the matrices are (batch or 1, 3, 3)."""

    dt: float
    dF: np.ndarray  #: the change of F̄, where the stress is not prescribed
    P: np.ndarray  #: P̄ at the end, where it is prescribed
    free: np.ndarray  #: (3, 3): where the stress is prescribed
    done: float = 0.0  #: the part of ``dt`` whose flow the last increment has carried over
    ahead: float = 0.0  #: likewise, of the next increment


@dataclass
class Progress:
    """What the solver remembers of each cell between increments, besides its voxels."""

    F: np.ndarray
    P: np.ndarray
    dF: np.ndarray  #: the last increment's change of F̄
    dP: np.ndarray
    dt: np.ndarray  #: (): its duration, or 0 if it says nothing about the next
    compliance: np.ndarray  #: its mean plastic compliance
    distortion: np.ndarray  #: about the largest ‖F F̄⁻¹ − I‖²
    peak: np.ndarray  #: the largest ‖P‖² so far
    trust: np.ndarray  #: how much of the last change of P is expected again
    residual: np.ndarray
    iterations: np.ndarray  #: (): all so far, with those of failed attempts


class Stepper:
    """Drives an engine through increments. ``eps`` is the round-off of its precision."""

    def __init__(self, cell: PlasticCell, engine: Engine, eps: float) -> None:
        self.engine, self._voxels, self._eps = engine, len(cell.rows) // cell.batch, eps
        self._bulk, self._shear = cell.moduli()
        matrices, numbers = np.zeros((cell.batch, 3, 3)), np.zeros(cell.batch)
        self.progress = Progress(
            F=matrices + np.eye(3),
            dt=np.zeros(()),
            iterations=np.zeros((), dtype=np.int64),
            **dict.fromkeys(["P", "dF", "dP"], matrices),
            **dict.fromkeys(["compliance", "distortion", "peak", "trust", "residual"], numbers),
        )
        #: Of the last attempt, whether it failed or not.
        self.residual = 0.0

    def advance(self, load: Increment, tolerance: float, limit: int, caution: int = 0) -> bool:
        """Try one increment, and keep it if it converges within ``limit`` iterations.

        With a tolerance of 0 it does just that many, and keeps any finite result. ``caution``
        asks for a reference medium that is slower but safer.
        """
        controls, now = self.engine.controls, self.progress
        R = self._prepare(load, caution)
        if R is None:
            self.residual = math.inf
            return False
        controls[:, column.ABSORB] = not tolerance
        floor = self._least_stress(load, tolerance)
        sums, mean = self.engine.predict(), self._means(R, load)
        mixer: Anderson | None = None
        best, deadline, retuned = math.inf, _PATIENCE, False
        for count in range(1, limit + 1):
            T = sums[:, :9] / self._voxels
            controls[:, column.MEAN : column.MEAN + 9] = dF = mean.deformation(T)
            sums = self.engine.iterate()
            now.iterations += 1
            squares = sums[:, column.SUM_GAP] / np.maximum(sums[:, column.SUM_P], floor)
            self.residual = math.sqrt(squares.max())
            if retuned:
                controls[:, column.SHEAR] = controls[:, column.NEXT_SHEAR]
            if self.residual <= tolerance if tolerance else count == limit:
                break
            if self.residual < 0.9 * best:
                best, deadline = self.residual, count + _PATIENCE
            if tolerance and (count in (limit, deadline) or not math.isfinite(self.residual)):
                return False
            if retuned:
                mean, retuned = self._means(R, load), False
            if tolerance and count >= _PLAIN_ITERATIONS:
                mixer = self._accelerate(mixer, sums)
            elif self.residual > 0.01 or not tolerance:
                retuned = self._retune(sums[:, column.SUM_COMPLIANCE] / self._voxels, caution)
        if not math.isfinite(self.residual + sums[:, :9].sum()):
            return False
        self._keep(load, sums, np.sqrt(squares), dF, mean.stress(T, dF))
        return True

    def continues(self, load: Increment) -> bool:
        """Whether ``load`` goes on at about the rates of the last increment."""
        now = self.progress
        if not now.dt:
            return False
        ratio = load.dt / now.dt
        off_F = np.abs(~load.free * (load.dF - ratio * now.dF)).max()
        off_P = np.abs(load.free * (load.P - now.P - ratio * now.dP)).max()
        size_F, size_P = np.abs(now.dF).max(), np.abs(now.dP).max() + 1e-6 * np.abs(now.P).max()
        return bool(off_F <= 0.1 * ratio * size_F and off_P <= 0.1 * ratio * size_P)

    def _accelerate(self, mixer: Anderson | None, sums: np.ndarray) -> Anderson:
        """Replace T, and its sum, by a mixture with the earlier ones."""
        T = self.engine.polarisation
        if mixer is None:
            return Anderson(T)
        T.copy_(mixed := mixer.mix(T))
        sums[:, :9] = mixed.sum(3).flatten(1).numpy(force=True)
        return mixer

    def _keep(
        self, load: Increment, sums: np.ndarray, residual: np.ndarray, dF: np.ndarray, P: np.ndarray
    ) -> None:
        """Commit the last iterate. Its change of P is trusted less if rough, or if it yielded."""
        now, dF, P = self.progress, dF.reshape(-1, 3, 3), P.reshape(-1, 3, 3)
        compliance = sums[:, column.SUM_COMPLIANCE] / self._voxels
        expected = now.compliance * (load.dt / now.dt if now.dt else 1)
        softening = shear_modulus(self._shear, compliance) / shear_modulus(self._shear, expected)
        now.trust = np.minimum(softening, 1) / (1 + 5 * residual)
        now.distortion = self.engine.commit()[:, column.SUM_DISTORTION] ** 0.25
        now.compliance, now.residual = compliance, residual
        now.peak = np.maximum(now.peak, sums[:, column.SUM_P])
        now.F, now.dF, now.P, now.dP, now.dt = now.F + dF, dF, P, P - now.P, np.array(load.dt)

    def _prepare(self, load: Increment, caution: int) -> np.ndarray | None:
        """Set the controls for the prediction. Returns R, unless F̄ would turn inside out."""
        controls, now = self.engine.controls, self.progress
        momentum = load.dt / now.dt if now.dt else 0.0
        ahead = momentum * now.dF
        dF = np.where(load.free, ahead, load.dF)
        frame = now.F + dF
        if not np.linalg.det(frame).min() > 0:
            return None
        R = np.linalg.inv(frame)
        matrices = np.concatenate([frame, R, dF - ahead], axis=1)
        controls[:, : column.MEAN + 9] = matrices.reshape(len(R), -1)
        compliance = now.compliance * (momentum or 1.0) / 2**caution
        shear = shear_modulus(self._shear, compliance)
        distortion = (now.distortion + 10 * (dF * dF).sum((1, 2))) * 2**caution
        controls[:, column.BULK] = bulk_modulus(self._bulk / 2**caution, shear, distortion)
        controls[:, column.SHEAR] = controls[:, column.NEXT_SHEAR] = shear
        controls[:, column.DT], controls[:, column.MOMENTUM] = load.dt - load.done, momentum
        controls[:, column.CARRY] = load.ahead / (load.dt - load.done)
        controls[:, column.STRESS_MOMENTUM] = momentum * now.trust
        return R

    def _means(self, R: np.ndarray, load: Increment) -> Means:
        bulk, shear = (self.engine.controls[:, i] for i in (column.BULK, column.SHEAR))
        return means(R, bulk, shear, load.dF, load.P, load.free)

    def _retune(self, compliance: np.ndarray, caution: int) -> bool:
        """Choose μ⁰ anew for the iteration after the next, and tell whether it changes."""
        controls = self.engine.controls
        wanted = shear_modulus(self._shear, compliance / 2**caution)
        off = np.abs(np.log(wanted / controls[:, column.SHEAR])) > math.log(_RETUNE)
        controls[off, column.NEXT_SHEAR] = wanted[off]
        return bool(off.any())

    def _least_stress(self, load: Increment, tolerance: float) -> np.ndarray:
        """The least ‖P‖² that a residual refers to. A rigid rotation has only round-off."""
        noise = 10 * self._eps * self._shear / (tolerance or 1.0)
        squares = noise**2 * ((~load.free * load.dF) ** 2).sum((1, 2)) * self._voxels
        return np.maximum(squares, _LEAST_STRESS**2 * self.progress.peak) + 1e-300
