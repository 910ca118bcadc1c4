"""What a network was trained on, and how a cell differs from that."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..mechanics import Anisotropic, Cell
from ..mechanics.constants import indices
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import PLANE_COMPONENTS
from .plastic_domain import PlasticDomain
from .scales import Scales

#: The ranges come from a sample of the training cells, so each is widened by this share.
_MARGIN = 0.15


@dataclass(frozen=True)
class Domain:
    """The grid, the physics, and the ranges of loads and materials of a training set."""

    grid: tuple[int, ...]
    size: tuple[float, ...]  #: in units of the edge along x₁
    derivative: str
    strain: str  #: ``finite`` or ``small``
    anisotropic: bool
    plane: bool  #: whether P₁₃, P₂₃, P₃₁ and P₃₂ vanish
    load_varies: bool
    least_H: tuple[float, ...]  #: of each component of F̄ − I, row by row
    greatest_H: tuple[float, ...]
    contrast: float  #: the greatest ratio of stiffest to softest modulus in one cell
    nu: tuple[float, float]
    plastic: PlasticDomain | None = None  #: None for elastic data

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Domain":
        """Measure some training cells, which share a grid."""
        loads, measures, flows, plane = [], [], [], True
        for cell in cells:
            loads.append(torch.cat([cell.load.F_mean, cell.load.P_mean], 1).nan_to_num(0.0))
            measures.append(_measure(cell))
            flows.append(PlasticDomain.of(cell))
            plane &= cell.tensor_size == 2
        H, contrast, nu = (torch.cat(values) for values in zip(*measures, strict=True))
        return cls(
            grid=cell.grid.shape,
            size=cell.grid.normalized().size,
            derivative=cell.grid.derivative,
            strain=_strain(cell),
            anisotropic=isinstance(cell.stiffness, Anisotropic),
            plane=plane,
            load_varies=not (torch.cat(loads) == loads[0][0]).all(),
            least_H=tuple(H.amin(0).tolist()),
            greatest_H=tuple(H.amax(0).tolist()),
            contrast=float(contrast.max()),
            nu=(float(nu.min()), float(nu.max())),
            plastic=PlasticDomain.union(flows),
        )

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # as read from a config or a checkpoint
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))
            elif isinstance(value, dict):
                object.__setattr__(self, name, PlasticDomain(**value))

    def seen_as(self, built: "Domain") -> "Domain":
        """This data, for a network that already has the inputs of a ``built`` domain."""
        plane, load_varies = self.plane and built.plane, self.load_varies or built.load_varies
        return replace(self, plane=plane, load_varies=load_varies)

    def with_plastic(self, **changes: Any) -> "Domain":
        """The same, with other values in its plastic part, if it has one."""
        return replace(self, plastic=self.plastic and replace(self.plastic, **changes))

    def components(self, field: Tensor) -> Tensor:
        """The components of a 3×3 field that need not vanish, as channels."""
        channels = field.flatten(1, 2)
        return (
            channels.index_select(1, indices(PLANE_COMPONENTS, field)) if self.plane else channels
        )

    def differences(self, cell: Cell, *, exact: bool = False) -> list[str]:
        """A sentence for each way in which ``cell`` lies outside the training data.

        With ``exact``, a plastic constant that hardly varied in the data has hardly any margin.
        """
        grid, found = cell.grid.normalized(), []
        kinds = "isotropic grains", "crystals"
        for what, given, trained in (
            ("the grid is", _times(grid.shape), _times(self.grid)),
            ("the cell's proportions are", _times(grid.size), _times(self.size)),
            ("the derivative scheme is", grid.derivative, self.derivative),
            ("the strain is", _strain(cell), self.strain),
            (
                "the cell has",
                kinds[isinstance(cell.stiffness, Anisotropic)],
                kinds[self.anisotropic],
            ),
        ):
            if given != trained:
                found.append(f"{what} {given}, but the model was trained on {trained}")
        found += self.plastic.differences(cell, exact=exact) if self.plastic else []
        H, contrast, nu = _measure(cell)
        return found + self.load_differences(H) + self._stiffness_differences(contrast, nu)

    def load_differences(self, H: Tensor) -> list[str]:
        """The one that concerns the end of a ramp, if any, for F̄ − I of shape (batch, 9)."""
        least, greatest = H.new_tensor(self.least_H), H.new_tensor(self.greatest_H)
        slack = _MARGIN * (greatest - least) + 0.01 * torch.maximum(-least, greatest).max()
        excess = torch.maximum(least - H, H - greatest) - slack
        if excess.max() > 0 and not (self.plastic and self.plastic.frames):
            sample, k = divmod(int(excess.argmax()), 9)
            i, j = divmod(k, 3)
            given, low, high = (
                f"{x + (i == j):.5g}" for x in (H[sample, k], least[k], greatest[k])
            )
            trained = low if low == high else f"{low} to {high}"
            return [f"the load has F{i + 1}{j + 1} = {given}, outside the trained {trained}"]
        return []

    def _stiffness_differences(self, contrast: Tensor, nu: Tensor) -> list[str]:
        found = []
        if contrast.max() > (1 + _MARGIN) * self.contrast:
            found.append(
                f"the stiffness contrast is {contrast.max():.3g}, "
                f"outside the trained 1 to {self.contrast:.3g}"
            )
        if nu.min() < self.nu[0] - 0.02 or nu.max() > self.nu[1] + 0.02:
            found.append(
                f"Poisson's ratio runs from {nu.min():.2f} to {nu.max():.2f}, "
                f"outside the trained {self.nu[0]:.2f} to {self.nu[1]:.2f}"
            )
        return found


_PAPER_H = (0.0, 0.0, 0.0, 0.0, 0.004, 0.0, 0.0, 0.0, 0.0)
#: The paper's data, for which a model is sized until it meets other data.
PAPER_DOMAIN = Domain(
    (64, 64),
    (1.0, 1.0),
    "willot",
    "finite",
    False,
    True,
    False,
    _PAPER_H,
    _PAPER_H,
    12.0,
    (0.2, 0.4),
)


@torch.no_grad()
def _measure(cell: Cell) -> tuple[Tensor, Tensor, Tensor]:
    """Each sample's F̄ − I, its contrast, and its extremes of Poisson's ratio."""
    lam, mu = cell.stiffness.lame()
    nu = torch.stack((lam / (2 * (lam + mu))).flatten(1).aminmax(dim=1), dim=1)
    return Scales.of(cell).H.flatten(1), Iteration(cell.elastic()).contrast, nu


def _strain(cell: Cell) -> str:
    return "small" if cell.law.linear else "finite"


def _times(values: Iterable[float]) -> str:
    return " x ".join(f"{value:.4g}" for value in values)
