"""The elastic constants of every voxel, and the pointwise linear maps made from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import torch
from torch import Tensor
from typing_extensions import override

from ..crystal.checks import check_moduli, check_stiffness, require
from ..crystal.voigt import MANDEL
from ..errors import InputError
from .checks import as_float, as_indices
from .constants import constant
from .maps import GrainwiseMap, IsotropicMap, gather
from .tensors import invert_positive_definite

_GRAINS_AT_A_TIME = 2**14


class PointwiseMap(Protocol):
    """A linear map between tensor fields that acts on each voxel alone."""

    def __call__(self, A: Tensor, /) -> Tensor:
        """Apply the map to a field of shape (batch, m, m, *grid)."""


class Stiffness(ABC):
    """The stiffness C(x) of a batch of cells. Calling it on a symmetric strain gives C : ε.

    ``m`` is the size of the tensors that a map acts on: 2 in plane strain, else 3.
    """

    shape: torch.Size  #: (batch, *grid)
    like: Tensor  #: a tensor of the constants' dtype and device

    @abstractmethod
    def __call__(self, strain: Tensor) -> Tensor:
        """C : ε."""

    @abstractmethod
    def compliance(self, m: int) -> PointwiseMap:
        """C⁻¹, extended to skew tensors by 1/2μ so that it defines a norm of any stress."""

    @abstractmethod
    def relaxation(self, reference: IsotropicMap, m: int) -> PointwiseMap:
        """2C⁰(C + C⁰)⁻¹: the Eyre–Milton iteration's response to a stress gap."""

    @abstractmethod
    def lame(self) -> tuple[Tensor, Tensor]:
        """λ and μ of the nearest isotropic stiffness, each of shape (batch, 1, 1, *grid)."""

    @abstractmethod
    def eigenvalue_ranges(self, m: int) -> Tensor:
        """(batch, 2, 2): the least and greatest stiffness in dilatation, then in shear."""

    @abstractmethod
    def mandel(self) -> Tensor:
        """C in Mandel's notation, of shape (batch, 6, 6, *grid)."""

    @abstractmethod
    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Stiffness":
        """A copy with ``change`` applied to the constants, which selects samples or casts."""

    @abstractmethod
    def validate(self) -> None:
        """Refuse constants that no stable material has."""


class Isotropic(Stiffness):
    """Isotropic voxels.

    Args:
        E: Young's modulus, of shape (batch, *grid), in any unit of stress.
        nu: Poisson's ratio, of the same shape or a single number.
    """

    def __init__(self, E: Any, nu: Any) -> None:
        self.E = self.like = as_float(E)
        self.shape = self.E.shape
        nu = as_float(nu, self.E.dtype).to(self.E.device)
        if self.E.ndim not in (3, 4) or (nu.ndim and nu.shape != self.shape):
            raise InputError(
                "E and nu must share a shape (batch, n1, n2) or (batch, n1, n2, n3), but they have "
                f"{tuple(self.shape)} and {tuple(nu.shape)}; for a single cell pass E[None]"
            )
        self.nu = nu.expand(self.shape)

    @cached_property
    def _map(self) -> IsotropicMap:
        E, nu = self.E[:, None, None], self.nu[:, None, None]
        two_mu = E / (1 + nu)
        return IsotropicMap(two_mu, two_mu * nu / (1 - 2 * nu))

    def __call__(self, strain: Tensor) -> Tensor:
        """C : ε = 2μ ε + λ tr(ε) I."""
        return self._map(strain)

    @override
    def compliance(self, m: int) -> IsotropicMap:
        return self._map.inverse(m)

    @override
    def relaxation(self, reference: IsotropicMap, m: int) -> IsotropicMap:
        shear = 2 * reference.shear / (self._map.shear + reference.shear)
        bulk = 2 * reference.bulk(m) / (self._map.bulk(m) + reference.bulk(m))
        return IsotropicMap.from_eigenvalues(bulk, shear, m)

    @override
    def lame(self) -> tuple[Tensor, Tensor]:
        return self._map.coupling, self._map.shear / 2

    @override
    def eigenvalue_ranges(self, m: int) -> Tensor:
        fields = self._map.bulk(m).flatten(1), self._map.shear.flatten(1)
        return torch.stack([torch.stack([x.amin(1), x.amax(1)], 1) for x in fields], 1)

    @override
    def mandel(self) -> Tensor:
        eye, spherical = (x.view(6, 6, *[1] * (self.E.ndim - 1)) for x in _projectors(self.E))
        return self._map.shear * eye + 3 * self._map.coupling * spherical

    @override
    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Isotropic":
        return Isotropic(change(self.E), change(self.nu))

    @override
    def validate(self) -> None:
        check_moduli(self.E, self.nu)


class Anisotropic(Stiffness):
    """Grains with a stiffness each.

    Args:
        grain_ids: The grain of each voxel, counted from 0, of shape (batch, *grid).
        stiffness: Voigt matrices (11, 22, 33, 23, 13, 12) in the sample frame, of shape
            (batch, grains, 6, 6) or (grains, 6, 6). ``rotate_stiffness`` makes them from
            orientations.
    """

    def __init__(self, grain_ids: Any, stiffness: Any) -> None:
        voigt = self.like = as_float(stiffness)
        self.grain_ids = as_indices(grain_ids, "the grain id").to(voigt.device)
        self.shape = self.grain_ids.shape
        batch = voigt.shape[:-3]
        tables_fit = voigt.ndim >= 3 and (batch == self.shape[:1] or batch in ((), (1,)))
        if len(self.shape) not in (3, 4) or not tables_fit or voigt.shape[-2:] != (6, 6):
            raise InputError(
                "grain_ids must have shape (batch, *grid) and stiffness (batch, grains, 6, 6), "
                f"but they have {tuple(self.shape)} and {tuple(voigt.shape)}"
            )
        self.voigt = voigt.expand(self.shape[0], -1, 6, 6)
        factors = constant(tuple(MANDEL.tolist()), voigt)
        self._table = self.voigt * factors * factors[:, None]
        self._eye, self._spherical = _projectors(voigt)
        self._bulk = self._table[..., :3, :3].sum((-1, -2)) / 3
        self._shear = (_trace(self._table) - self._bulk) / 5

    @cached_property
    def _map(self) -> GrainwiseMap:
        return GrainwiseMap(self.grain_ids, self._table)

    def __call__(self, strain: Tensor) -> Tensor:
        """C : ε."""
        return self._map(strain)

    @override
    def compliance(self, m: int) -> GrainwiseMap:
        inverse = by_grains(invert_positive_definite, self._table)
        return GrainwiseMap(self.grain_ids, inverse, 1 / self._shear)

    @override
    def relaxation(self, reference: IsotropicMap, m: int) -> GrainwiseMap:
        shear, coupling = (x.reshape(-1, 1, 1, 1) for x in (reference.shear, reference.coupling))
        C0 = shear * self._eye + 3 * coupling * self._spherical
        table = by_grains(lambda C: 2 * C0 @ invert_positive_definite(C + C0), self._table)
        return GrainwiseMap(self.grain_ids, table, torch.ones_like(self._shear))

    @override
    def lame(self) -> tuple[Tensor, Tensor]:
        table = torch.stack([(self._bulk - self._shear) / 3, self._shear / 2], dim=-1)
        fields = gather(table, self.grain_ids)
        return fields[:, None, :1], fields[:, None, 1:]

    def eigenvalue_ranges(self, m: int) -> Tensor:
        """Over the grains that occur. The shear range is an estimate, from matrix powers."""
        deviator = self._eye - self._spherical

        def shear_range(table: Tensor, shear: Tensor) -> Tensor:
            unit = table / shear[..., None, None]
            stiffest = _largest_eigenvalue(deviator @ unit @ deviator)
            softest = 1 / _largest_eigenvalue(deviator @ invert_positive_definite(unit) @ deviator)
            return torch.stack([shear * softest, shear * stiffest], dim=-1)

        ranges = by_grains(shear_range, self._table, self._shear)
        table = torch.cat([self._bulk[..., None], ranges], dim=-1)
        bulk, low, high = gather(table, self.grain_ids.flatten(1)).unbind(1)
        extremes = bulk.amin(1), bulk.amax(1), low.amin(1), high.amax(1)
        return torch.stack(extremes, dim=1).view(-1, 2, 2)

    @override
    def mandel(self) -> Tensor:
        return gather(self._table.flatten(2), self.grain_ids).unflatten(1, (6, 6))

    @override
    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Anisotropic":
        return Anisotropic(change(self.grain_ids), change(self.voigt))

    @override
    def validate(self) -> None:
        ids, C, n = self.grain_ids, self.voigt.detach(), self.voigt.shape[1]
        require((ids >= 0) & (ids < n), ids, "the grain id", f"ids must run from 0 to {n - 1}")
        check_stiffness(C)


def by_grains(function: Callable[..., Tensor], *tables: Tensor) -> Tensor:
    """Apply a function to (batch, grains, ...) tables in parts, which saves memory on a scan's."""
    if tables[0].shape[1] <= _GRAINS_AT_A_TIME:
        return function(*tables)
    parts = zip(*(table.split(_GRAINS_AT_A_TIME, 1) for table in tables), strict=True)
    return torch.cat([function(*part) for part in parts], dim=1)


def _projectors(like: Tensor) -> tuple[Tensor, Tensor]:
    """The Mandel matrices of the identity and of the projection onto spherical tensors."""
    unit = constant((1, 1, 1, 0, 0, 0), like)
    return torch.eye(6, dtype=like.dtype, device=like.device), unit * unit[:, None] / 3


def _trace(matrices: Tensor) -> Tensor:
    return (matrices * _projectors(matrices)[0]).sum((-1, -2))


def _largest_eigenvalue(A: Tensor) -> Tensor:
    """tr(A⁵)/tr(A⁴): near enough to choose a reference medium, and needs no eigensolver."""
    A = A / (scale := _trace(A))[..., None, None]
    fourth = (square := A @ A) @ square
    return scale * _trace(fourth @ A) / _trace(fourth)
