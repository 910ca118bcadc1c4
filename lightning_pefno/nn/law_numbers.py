"""A law as named numbers: how networks see one whose constants have no meaning to them."""

from dataclasses import fields

import numpy as np

from ..errors import InputError
from ..plasticity import FlowLaw, PlasticCell, Twinning
from ..plasticity.foreign import ForeignLaw
from ..plasticity.laws import CrystalLaw


def numbers_of(law: FlowLaw, cell: PlasticCell, owner: str) -> dict[str, np.ndarray]:
    """Each number, for each of the cell's rows. Those of the solver's laws are free of units."""
    ones = np.ones(len(cell.phase))
    if isinstance(law, ForeignLaw):
        return {name: value * ones for name, value in law.values.items()}
    shear, stresses = cell.row_moduli()[1], law.stresses()
    found, constants = {"the presence": ones}, cell.constants(law)

    def add(name: str, place: int, values: np.ndarray) -> None:
        if name in stresses:
            found[f"{name} {place} over the shear modulus"] = values / shear
        else:
            found[f"{name} {place}"] = values

    for name, facts in law.declared().items():
        values = np.broadcast_to(constants[name], (len(ones), law.n_systems))
        for place, systems in enumerate(_families(law, facts.per), start=1):
            if (values[:, systems] != values[:, systems[:1]]).any():
                raise InputError(
                    "a plastic surrogate does not see values for each slip system; use simulate"
                )
            add(name, place, values[:, systems[0]])
    for entry in fields(law):
        if entry.metadata.get("setting") and entry.name not in ("lattice", "pascals"):
            value = getattr(law, entry.name)
            if value is None or isinstance(value, str):
                found[f"{entry.name} = {value}"] = ones
            else:
                for place in np.flatnonzero(value).tolist():
                    add(entry.name, place + 1, np.atleast_1d(value)[place] * ones)
    return {f"{name} of {owner}": values for name, values in found.items()}


def _families(law: FlowLaw, per: str) -> list[np.ndarray]:
    """The systems that share each value of a constant."""
    if per == "phase":
        return [np.arange(1)]
    family, first = np.arange(law.n_systems), 0
    if isinstance(law, CrystalLaw):
        family = law.systems.family
    if isinstance(law, Twinning) and per == "twin":
        family, first = law.twins.family, len(family)
    return [first + np.flatnonzero(family == each) for each in np.unique(family)]
