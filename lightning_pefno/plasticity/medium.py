"""The reference medium of the iteration, and the cell's mean deformation under mixed control."""

from typing import NamedTuple

import numpy as np

_EYE = np.eye(3)


def shear_modulus(elastic: np.ndarray, compliance: np.ndarray) -> np.ndarray:
    """μ⁰ = μ/√(1 + μ s/2): between the elastic μ and the plastic tangent, of compliance s."""
    return elastic / np.sqrt(1 + elastic * compliance / 2)


def bulk_modulus(elastic: np.ndarray, shear: np.ndarray, distortion: np.ndarray) -> np.ndarray:
    """K⁰: half the elastic K, but below μ⁰/(2 d²), where d is about the largest ‖F R − I‖.

    In a voxel that is distorted by d, a pressure looks in part like a shear, which the soft
    reference medium would answer too strongly.
    """
    return 0.5 / (1 / elastic + distortion / shear)


class Means(NamedTuple):
    """The means (batch, 3, 3) of ΔF and P, as functions of the mean polarisation."""

    stiffness: np.ndarray  #: 𝔸, of shape (batch, 9, 9)
    compliance: np.ndarray  #: its inverse on the components whose stress is prescribed
    unpolarised: np.ndarray  #: ΔF̄ for T̄ = 0

    def deformation(self, T: np.ndarray) -> np.ndarray:
        """The ΔF̄ that meets the load."""
        return self.unpolarised - _times(self.compliance, T)

    def stress(self, T: np.ndarray, dF: np.ndarray) -> np.ndarray:
        """P̄ = T̄ + 𝔸 : ΔF̄."""
        return T + _times(self.stiffness, dF)


def means(controls: np.ndarray, dF: np.ndarray, P: np.ndarray, free: np.ndarray) -> Means:
    """For a load that prescribes P̄ along the tensors ``free`` (n, 9), and ΔF̄ across them.

    𝔸 : A = μ (A R Rᵀ + Rᵀ Aᵀ Rᵀ) + λ tr(A R) Rᵀ.
    """
    R, bulk, shear = controls["R"], controls["bulk"], controls["shear"]
    Rt = R.swapaxes(1, 2)
    direct = _EYE[:, None, :, None] * (R @ Rt)[:, None, :, None]
    crossed = Rt[:, :, None, None] * R[:, None, :, :, None]
    flat = Rt.reshape(-1, 9)
    volume = (bulk - 2 / 3 * shear)[:, None, None] * flat[:, :, None] * flat[:, None]
    A = shear[:, None, None] * (direct + crossed).reshape(-1, 9, 9) + volume
    M = free.T @ np.linalg.inv(free @ A @ free.T) @ free
    return Means(A, M, dF + _times(M, P - _times(A, dF)))


def _times(matrices: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    return (matrices @ tensors.reshape(-1, 9, 1)).reshape(-1, 3, 3)
