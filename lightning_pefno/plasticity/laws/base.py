"""What a law declares: its constants, its state variables, and their rates.

A law sees tensors over a list of voxels, in the crystal frame. Whatever belongs to a system has
the shape (voxels, systems). The kernel compiles the same methods by calling them on `Term`s.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ...crystal.checks import real_array
from ...errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

#: In kelvin: the temperature at which DAMASK works without a thermal solver.
ROOM_TEMPERATURE = 293.15


class Constant(NamedTuple):
    """What is known of a constant besides its value."""

    unit: str = "1"  #: in DAMASK's files; ``Pa`` stands for the unit of the stiffness
    above: float = -math.inf
    least: float = -math.inf
    most: float = math.inf
    per: Literal["slip", "twin", "phase"] = "slip"  #: what a list in DAMASK's file runs over
    optional: bool = False  #: whether that file may leave it out
    unbounded: bool = False  #: whether it may be infinite

    def check(self, name: str, values: np.ndarray) -> None:
        """Refuse values out of range."""
        good = (values > self.above) & (values >= self.least) & (values <= self.most)
        if (good := good & (np.isfinite(values) | self.unbounded)).all():
            return
        bounds = {"above": self.above, "at least": self.least, "at most": self.most}
        rule = "".join(f" and {words} {x:g}" for words, x in bounds.items() if math.isfinite(x))
        raise InputError(f"{name} is {values[~good][0]:g}, but it must be finite{rule}")


def constant(unit: str = "1", default: Any = MISSING, **facts: Any) -> Any:
    """A dataclass field for a number that may differ between grains; see `Constant`."""
    return field(default=default, metadata={"constant": Constant(unit, **facts)})


def setting(default: Any = MISSING, *, stress: bool = False) -> Any:
    """A dataclass field for what all of a law's grains share, such as the lattice."""
    return field(default=default, metadata={"setting": True, "stress": stress})


class Variable(NamedTuple):
    """A state variable, of which each system of each voxel has one."""

    unit: str
    description: str
    output: str = ""  #: its name in DAMASK's result files, if that is not its own
    #: For Newton's method: whether it grows with the shear on all systems, or on its own.
    follows: Literal["all", "own", "none"] = "own"
    signed: bool = False  #: whether it may be negative
    guides: bool = False  #: for ``gamma``: whether the flow is linearised near its last change


#: A law that declares the variable ``gamma`` gets its rate, |γ̇|, from the solver.
SHEAR = Variable("1", "accumulated shear", "gamma_sl", guides=True)


class Point(SimpleNamespace):
    """The state variables by name, and what the stress does to the systems.

    Attributes:
        tau: The size of the resolved stress, less any back stress.
        sign: Its sign.
        resolved: A function that gives S : Nᵅ for NumPy tensors N of shape (systems, 3, 3).
    """

    def but(self, **changes: Any) -> Point:
        """A copy with other values."""
        return Point(**vars(self) | changes)


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowLaw(ABC):
    """A law of flow and hardening. Stresses are in the unit of the stiffness.

    A subclass is a dataclass, whose fields are its constants. In its methods each has become a
    tensor that broadcasts against (voxels, systems). It lists its state in `variables`, and gives
    `initial_state`, `flow` and `rates`. The solver finds the derivatives itself.
    """

    #: The ``type`` in DAMASK's material file.
    damask_type: ClassVar[str] = ""
    #: The keys in that file, where they are not the names of the fields.
    damask_keys: ClassVar[dict[str, str]] = {}
    #: Set this in the class itself if its methods need only what `Term` offers.
    compiled: ClassVar[bool] = False
    #: The state. It starts with ``xi``, the resistance to slip.
    variables: ClassVar[dict[str, Variable]]
    #: The variable that is taken from the resolved stress, if there is one.
    back_stress: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, facts in self.declared().items():
            facts.check(name, self.constants[name])

    @property
    @abstractmethod
    def n_systems(self) -> int:
        """How many values of each variable a voxel has."""

    @abstractmethod
    def initial_state(self) -> dict[str, Any]:
        """The variables that do not start at zero. Here the constants are NumPy arrays."""

    @abstractmethod
    def flow(self, point: Point) -> Tensor:
        """|γ̇| of each system, from that system's own values. It must rise with ``point.tau``."""

    @abstractmethod
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        """The rates of the variables that evolve, for |γ̇| = ``slip_rate``."""

    def derived(self, point: Point, start: Point, slip: Tensor) -> dict[str, Tensor]:
        """The variables that follow from the others, after a shear ``slip`` from ``start``."""
        return {}

    def jumps(self, point: Point) -> dict[str, Tensor]:
        """The variables that change at once, at the end of an increment."""
        return {}

    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        """The inverse of `flow`, which only guides Newton's steps: half the rate would do."""
        stress = point.xi  # bisection on the logarithm, between 2⁻¹⁶ ξ and 2¹⁶ ξ
        for k in range(20):
            factor = 2 ** (8 / 2**k)
            too_slow = self.flow(point.but(tau=stress)) < slip_rate
            stress = (stress * factor).where(too_slow, stress / factor)
        return stress

    @property
    def knows_inverse(self) -> bool:
        """Whether `stress_for` was written for this law's `flow`, and not for a parent's."""
        owners = (vars(x) for x in type(self).__mro__ if {"flow", "stress_for"} & vars(x).keys())
        return "stress_for" in next(owners)

    def driving(self, tau: Tensor) -> Tensor:
        """The part of a resolved stress that makes a system shear."""
        return tau.abs()

    @abstractmethod
    def slip_of(self, shear: Tensor) -> Tensor:
        """What of each system's shear counts as slip."""

    @abstractmethod
    def directions(self, S: Tensor) -> Tensor:
        """The (voxels or 1, systems, 9) tensors N with τᵅ = S : Nᵅ and Lp = Σ γ̇ᵅ Nᵅ."""

    @abstractmethod
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        """A constant with its last axis over the systems, or of length 1."""

    @property
    def outputs(self) -> dict[str, tuple[str, str]]:
        """The unit and the description of each name that `Simulation.output` takes."""
        variables = {"gamma": SHEAR} | self.variables  # the solver can keep it for any crystal
        return {name: variables[of][:2] for name, (of, _) in self.output_sources.items()}

    @property
    def output_sources(self) -> dict[str, tuple[str, Any]]:
        """For each output: its variable, and the index of its systems in DAMASK's order."""
        return {x.output or name: (name, slice(None)) for name, x in self.variables.items()}

    @classmethod
    def declared(cls) -> dict[str, Constant]:
        """The constants, with their units and ranges. A subclass may change a default alone."""
        known: dict[str, Constant] = {}
        for parent in reversed(cls.__mro__):
            for name, entry in getattr(parent, "__dataclass_fields__", {}).items():
                known |= {name: entry.metadata["constant"]} if "constant" in entry.metadata else {}
        names = [entry.name for entry in fields(cls) if not entry.metadata.get("setting")]
        return {name: known.get(name, Constant()) for name in names}

    @cached_property
    def constants(self) -> dict[str, np.ndarray]:
        """Each constant, shaped to broadcast against (batch, grains, systems)."""
        arrays = {name: real_array(getattr(self, name)) for name in self.declared()}
        return {name: self._for_systems(name, x.astype(np.float64)) for name, x in arrays.items()}

    def elastic_constants(self, stiffness: np.ndarray) -> dict[str, np.ndarray]:
        """Further constants (grains, 1), which follow from the Mandel matrices (grains, 6, 6)."""
        return {}

    @classmethod
    def stresses(cls) -> list[str]:
        """The constants and the settings that are counted in the unit of the stiffness."""
        constants = [name for name, facts in cls.declared().items() if "Pa" in facts.unit]
        return constants + [entry.name for entry in fields(cls) if entry.metadata.get("stress")]

    def in_unit(self, factor: float) -> Self:
        """The same law for a unit of stress that is so many times as large."""
        given = {name: x for name in self.stresses() if (x := getattr(self, name)) is not None}
        return replace(self, **{name: np.divide(x, factor) for name, x in given.items()})

    def with_tensors(self, constants: dict[str, Any]) -> Self:
        """A copy whose constants are the given tensors, ready to act on voxels."""
        other = copy.copy(self)
        vars(other).update(constants)
        return other


def total(values: Tensor) -> Tensor:
    """The sum over the systems."""
    return values.sum(1, keepdim=True)


def coupled(matrix: np.ndarray, values: Tensor) -> Tensor:
    """Σ_β matrix_αβ values_β."""
    return values @ values.new_tensor(matrix.T)


def signed_power(x: Tensor, exponent: Tensor) -> Tensor:
    """sgn(x) |x|ᵃ."""
    return x.sign() * x.abs() ** exponent
