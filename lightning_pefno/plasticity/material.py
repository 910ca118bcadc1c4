"""A law at work on voxels, in the arithmetic of either engine.

Every value has one row for each voxel. Stresses and strains are Mandel vectors, and other tensors
are flat. The torch engine runs this code and `newton`, and the kernel compiles both.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..crystal.voigt import MANDEL_BASIS
from .laws import DilatantPlasticity, FlowLaw, IsotropicPlasticity, Point, Variable
from .laws.dilatant import SHEAR_PER_TRACE

TINY = 1e-18
State = dict[str, Any]
IDENTITY, UNIT = np.eye(3).ravel(), np.array([1.0, 1, 1, 0, 0, 0])


class Linearised(Protocol):
    """A function of named inputs to named values, at one point."""

    values: State

    def slopes(self, name: str, step: Any = None) -> State:
        """The derivatives by an input. Differences take this step forwards, if it is given."""


class Algebra(ABC):
    """The operations that an engine supplies, besides those of its tensors."""

    @abstractmethod
    def array(self, values: np.ndarray) -> Any:
        """A small tensor that all voxels share."""

    @abstractmethod
    def linearised(self, function: Callable[[State], State], inputs: State) -> Linearised:
        """``function(inputs)``, with its derivatives."""

    @abstractmethod
    def directions(self, material: "Material", S: Any) -> Any:
        """As `FlowLaw.directions`."""

    @abstractmethod
    def resolve(self, m: Any, S: Any) -> Any:
        """mᵅ · S."""

    @abstractmethod
    def combine(self, weights: Any, tensors: Any) -> Any:
        """Σ weightsᵅ tensorsᵅ."""

    @abstractmethod
    def squares(self, weights: Any, m: Any) -> Any:
        """Σ weightsᵅ mᵅ⊗mᵅ."""

    @abstractmethod
    def dot(self, a: Any, b: Any) -> Any:
        """A · b, as a value that all systems share."""

    @abstractmethod
    def solve(self, J: Any, r: Any) -> Any:
        """J⁻¹r for a positive definite J."""


class Material:
    """A law whose constants are tensors, with the ``variables`` that are kept.

    ``pull`` (9, 6) or (voxels, 9, 6) takes S to the stress that drives the flow; see `pull_of`.
    """

    def __init__(
        self, algebra: Algebra, law: FlowLaw, variables: dict[str, Variable], pull: Any = None
    ) -> None:
        self.algebra, self.law, self.variables = algebra, law, variables
        self.stretched = pull is not None
        self.pull = pull if self.stretched else algebra.array(MANDEL_BASIS.T)

    @cached_property
    def deviatoric(self) -> Any:
        """Takes S to the deviator of the stress that drives the flow."""
        return self.algebra.array(np.eye(9) - np.outer(IDENTITY, IDENTITY) / 3) @ self.pull

    @cached_property
    def spherical(self) -> Any:
        """Its product with S is that stress's trace."""
        return self.algebra.array(IDENTITY) @ self.pull

    def unit_deviator(self, S: Any) -> Any:
        """The direction (voxels, 1, 9) of isotropic flow."""
        deviator = times(self.deviatoric, S)
        identity = self.algebra.array(IDENTITY)  # as in `IsotropicPlasticity.directions`
        deviator = deviator - self.algebra.dot(identity, deviator) / 3 * identity
        size = self.algebra.dot(deviator, deviator).sqrt().clamp(min=TINY)
        return (deviator * (1 / size))[:, None]

    def resolved(self, S: Any) -> tuple[Any, Any, Any]:
        """The tensors N with Lp = Σ γ̇ N, the tensors m with τ = m · S, and τ."""
        N = self.algebra.directions(self, S)
        m = N @ self.pull
        return N, m, self.algebra.resolve(m, S)

    def point(self, S: Any, tau: Any, state: State) -> Point:
        """What the law sees. Its ``drive`` is τ less any back stress."""

        def resolved(tensors: np.ndarray) -> Any:
            return self.algebra.resolve(
                self.algebra.array(tensors.reshape(1, -1, 9)) @ self.pull, S
            )

        law = self.law
        drive = tau - state[law.back_stress] if law.back_stress else tau
        size = law.driving(drive).maximum(TINY * state["xi"]).clamp(min=TINY)
        point = Point(**state, drive=drive, tau=size, sign=sign_of(drive), resolved=resolved)
        if isinstance(law, DilatantPlasticity):
            point.trace = self.algebra.dot(self.spherical, S)
        return point

    def predicted(
        self, S: Any, state: State, changes: State, momentum: Any, rate: Any
    ) -> tuple[Any, State]:
        """The state extrapolated, and S reduced to what makes no system slip beyond ``rate``."""
        ahead = {x: self._at_least_half(x, state[x], momentum * changes[x]) for x in state}
        tau = self.resolved(S)[2]
        point = self.point(S, tau, ahead)
        allowed = most = self.allowed(point, 0, rate)
        if self.law.back_stress:
            allowed = (most + sign_of(tau) * ahead[self.law.back_stress]).maximum(most / 10)
        return self.capped(S, self.law.driving(tau) / allowed, most), ahead

    def committed(self, S: Any, new: State, old: State, carry: Any) -> tuple[State, State]:
        """The state at the end of an increment, and its change over that."""
        changes = {name: new[name] - old[name] for name in new}
        state = {name: self._at_least_half(name, new[name], carry * changes[name]) for name in new}
        if type(self.law).jumps is not FlowLaw.jumps:
            state |= self.law.jumps(self.point(S, self.resolved(S)[2], state))
        return state, changes

    def allowed(self, point: Point, grown: Any, rate: Any) -> Any:
        """The most that a system's stress may become: ``grown``, or what slips at ``rate``."""
        inverse = (type(self.law) if self.law.knows_inverse else FlowLaw).stress_for
        return inverse(self.law, rate.clamp(min=TINY), point).clamp(min=TINY).clamp(min=grown)

    def capped(self, S: Any, excess: Any, most: Any = None) -> Any:
        """S with its deviator scaled down by the worst ``excess``.

        If the law dilates, the pressure is held to what flows like the shear stress ``most``.
        """
        unit, algebra = self.algebra.array(UNIT), self.algebra
        pressure = algebra.dot(unit, S) / 3 * unit
        S = S + (S - pressure) * (share_for(excess) - 1)
        if most is None or not isinstance(self.law, DilatantPlasticity):
            return S
        size = SHEAR_PER_TRACE * algebra.dot(self.spherical, S).abs()
        return S + pressure * (share_for(size / most) - 1)

    @property
    def isotropic(self) -> bool:
        """Whether the law flows along the deviator."""
        return isinstance(self.law, IsotropicPlasticity)

    def _at_least_half(self, name: str, value: Any, change: Any) -> Any:
        return (
            value + change if self.variables[name].signed else (value + change).maximum(value / 2)
        )


def pull_of(inelastic: np.ndarray) -> np.ndarray:
    """The matrices (…, 9, 6) of S ↦ FiᵀFi S, for the initial stretches Fi (…, 3, 3)."""
    metric = inelastic.swapaxes(-1, -2) @ inelastic
    products = np.einsum("...ij,mjk->...ikm", metric, MANDEL_BASIS.reshape(6, 3, 3))
    return products.reshape(*metric.shape[:-2], 9, 6)


def times(matrices: Any, vectors: Any) -> Any:
    """Each voxel's matrix times its vector."""
    if matrices.ndim == 2:
        return vectors @ matrices.T
    return (matrices @ vectors[..., None])[..., 0]


def sign_of(x: Any) -> Any:
    """+1 or −1, and never 0."""
    return x.new_ones(()).copysign(x)


def share_for(excess: Any) -> Any:
    """The factor, at most 1, that removes the worst excess among the systems."""
    return 1 / excess.amax(1, keepdim=True).clamp(min=1)
