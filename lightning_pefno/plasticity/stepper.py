"""One increment: a prediction, then iterations until the law's gap is small."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .anderson import Anderson
from .cell import PlasticCell
from .engine import Engine
from .medium import bulk_modulus, means, shear_modulus

#: An increment has failed if this many iterations do not lower its residual by a tenth. Near
#: the tolerance it gets five times as many, which a phase that flows like a liquid needs.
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
    free: np.ndarray  #: (n, 9): orthonormal tensors along which the stress is prescribed
    done: float = 0.0  #: the part of ``dt`` whose flow the last increment has carried over
    ahead: float = 0.0  #: likewise, of the next increment

    def free_part(self, tensors: np.ndarray) -> np.ndarray:
        """Their components along ``free``."""
        return (tensors.reshape(-1, 9) @ self.free.T @ self.free).reshape(-1, 3, 3)

    def driven_part(self, tensors: np.ndarray) -> np.ndarray:
        """Their other components, in which the deformation is prescribed."""
        return tensors - self.free_part(tensors)


@dataclass
class Progress:
    """What the solver remembers of each cell between increments, besides its voxels."""

    F: np.ndarray
    P: np.ndarray
    dF: np.ndarray  #: the last increment's change of F̄
    dP: np.ndarray
    dt: np.ndarray  #: its duration, or 0 if it says nothing about the next
    compliance: np.ndarray  #: its mean plastic compliance
    distortion: np.ndarray  #: about the largest ‖F F̄⁻¹ − I‖²
    peak: np.ndarray  #: the largest ‖P‖² so far
    recurring: np.ndarray  #: the share of the last change of P that is expected again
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
            iterations=np.zeros((), dtype=np.int64),
            **dict.fromkeys(["P", "dF", "dP"], matrices),
            **dict.fromkeys(["dt", "compliance", "distortion", "peak", "recurring"], numbers),
            residual=numbers,
        )
        #: For each cell: 0, or more for a reference medium that is slower but safer.
        self.caution = np.zeros(cell.batch, dtype=np.int64)
        #: Of the last attempt, whether it failed or not.
        self.residual = 0.0

    def advance(
        self, load: Increment, tolerance: float, limit: int, cells: np.ndarray
    ) -> np.ndarray:
        """Try one increment for the ``cells`` (batch,), and keep it if none fails. Tells which do.

        All fail unless all converge within ``limit`` iterations. With a tolerance of 0 it does
        just that many, and a cell fails only if its own result is not finite.
        """
        controls, now = self.engine.controls, self.progress
        if (inside_out := self._prepare(load) & cells).any():
            self.residual = math.inf
            return cells if tolerance else inside_out
        controls["absorbs"], controls["commits"] = not tolerance, cells
        floor = self._least_stress(load, tolerance)
        sums, mean = self.engine.predict(), means(controls, load.dF, load.P, load.free)
        mixer: Anderson | None = None
        best, deadline, retuned = math.inf, _PATIENCE, False
        for count in range(1, limit + 1):
            T = sums["T"] / self._voxels
            controls["dF"] = dF = mean.deformation(T)
            sums = self.engine.iterate()
            now.iterations += 1
            squares = sums["gap_squared"] / np.maximum(sums["P_squared"], floor)
            self.residual = math.sqrt(squares.max())
            if retuned:
                controls["shear"] = controls["next_shear"]
            if self.residual <= tolerance if tolerance else count == limit:
                break
            if self.residual < 0.9 * best:
                best, deadline = (
                    self.residual,
                    count + _PATIENCE * (5 if self.residual < 20 * tolerance else 1),
                )
            if tolerance and (count in (limit, deadline) or not math.isfinite(self.residual)):
                return cells
            if retuned:
                mean, retuned = means(controls, load.dF, load.P, load.free), False
            if mixer is not None:
                sums["T"] = mixer.mix()
            elif tolerance and count >= _PLAIN_ITERATIONS:
                mixer = Anderson(self.engine)
            elif self.residual > 0.01 or not tolerance:
                retuned = self._retune(sums["compliance"] / self._voxels)
        if (diverged := cells & ~np.isfinite(squares + sums["T"].sum((1, 2)))).any():
            return cells if tolerance else diverged
        self._keep(load, sums, np.sqrt(squares), dF, mean.stress(T, dF))
        return diverged

    def start_step(self, load: Increment) -> None:
        """Extrapolate only in the cells where ``load`` goes on at about the last rates."""

        def size(matrices: np.ndarray) -> np.ndarray:
            return np.abs(matrices).max((1, 2))

        now, ratio = self.progress, self._ratio(load)
        off_F = size(load.driven_part(load.dF - ratio[:, None, None] * now.dF))
        off_P = size(load.free_part(load.P - now.P - ratio[:, None, None] * now.dP))
        size_F, size_P = size(now.dF), size(now.dP) + 1e-6 * size(now.P)
        now.dt = now.dt * ((off_F <= 0.1 * ratio * size_F) & (off_P <= 0.1 * ratio * size_P))

    def _ratio(self, load: Increment, otherwise: float = 0.0) -> np.ndarray:
        """Δt over the last one, where that says anything about this increment."""
        last = self.progress.dt
        return np.divide(load.dt, last, out=np.full(len(last), otherwise), where=last > 0)

    def _keep(
        self, load: Increment, sums: np.ndarray, residual: np.ndarray, dF: np.ndarray, P: np.ndarray
    ) -> None:
        """Commit the last iterate. Less of its change of P recurs if it is rough, or yielded."""
        last, compliance = self.progress, sums["compliance"] / self._voxels
        expected = last.compliance * self._ratio(load, 1.0)
        softening = shear_modulus(self._shear, compliance) / shear_modulus(self._shear, expected)
        self.progress = Progress(
            F=last.F + dF,
            P=P,
            dF=dF,
            dP=P - last.P,
            dt=np.full(len(P), load.dt),
            compliance=compliance,
            distortion=self.engine.commit()["distortion"] ** 0.25,
            peak=np.maximum(last.peak, sums["P_squared"]),
            recurring=np.minimum(softening, 1) / (1 + 5 * residual),
            residual=residual,
            iterations=last.iterations,
        )
        if (waiting := self.engine.controls["commits"] == 0).any():
            for name in vars(last).keys() - {"iterations"}:
                getattr(self.progress, name)[waiting] = getattr(last, name)[waiting]

    def _prepare(self, load: Increment) -> np.ndarray:
        """Set the controls for the prediction. Tells in which cells F̄ would turn inside out."""
        controls, now, momentum = self.engine.controls, self.progress, self._ratio(load)
        ahead = momentum[:, None, None] * now.dF
        dF = load.dF + load.free_part(ahead)
        inside_out = ~(np.linalg.det(F := now.F + dF) > 0)
        F[inside_out] = now.F[inside_out]
        controls["F"], controls["R"], controls["dF"] = F, np.linalg.inv(F), dF - ahead
        safety = 2**self.caution
        shear = shear_modulus(self._shear, now.compliance * self._ratio(load, 1.0) / safety)
        distortion = (now.distortion + 10 * (dF * dF).sum((1, 2))) * safety
        controls["bulk"] = bulk_modulus(self._bulk / safety, shear, distortion)
        controls["shear"] = controls["next_shear"] = shear
        controls["dt"], controls["carry"] = load.dt - load.done, load.ahead / (load.dt - load.done)
        controls["momentum"], controls["stress_momentum"] = momentum, momentum * now.recurring
        return inside_out

    def _retune(self, compliance: np.ndarray) -> bool:
        """Choose μ⁰ anew for the iteration after the next, and tell whether it changes."""
        controls = self.engine.controls
        wanted = shear_modulus(self._shear, compliance / 2**self.caution)
        off = np.abs(np.log(wanted / controls["shear"])) > math.log(_RETUNE)
        controls["next_shear"][off] = wanted[off]
        return bool(off.any())

    def _least_stress(self, load: Increment, tolerance: float) -> np.ndarray:
        """The least ‖P‖² that a residual refers to. A rigid rotation has only round-off."""
        noise = 10 * self._eps * self._shear / (tolerance or 1.0)
        squares = noise**2 * (load.dF**2).sum((1, 2)) * self._voxels
        return np.maximum(squares, _LEAST_STRESS**2 * self.progress.peak) + 1e-300
