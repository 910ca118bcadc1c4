"""A metal's orientations, from a scan, a cell or a list, and small cells that represent them."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..crystal.checks import Floats, Integers
from ..crystal.rotations import as_unit, from_euler, random_orientations, rotation_matrices
from ..errors import InputError
from ..plasticity import FlowLaw
from ..plasticity.laws import CrystalLaw
from ..support.options import at_least
from .assignment import Assignment
from .ebsd.table import is_scan_table
from .inputs import read_problem
from .materials.assign import constants_of
from .materials.laws import laws_of
from .materials.plastic_metals import EXAMPLES
from .materials.sources import read_materials
from .materials.table import Material
from .parsing.guards import listed, located
from .parsing.sheets import read_blocks
from .parsing.text import plain_key
from .problem import Problem

_LISTS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_EULER = {"phi1": 0, "φ1": 0, "euler1": 0, "phi": 1, "φ": 1, "euler2": 1}
_EULER |= {"phi2": 2, "φ2": 2, "euler3": 2}
#: A cell's grains are chosen among so many, each slot from a handful at a time.
_CANDIDATES, _HANDFUL = 16384, 32
_PROBES = 48
_LENDERS = {"cF": "aluminium", "cI": "iron", "": "aluminium_alloy"}


@dataclass(frozen=True, eq=False)
class Texture:
    """Crystals, each with its share of the volume."""

    problem: Problem  #: a plastic one; its grid counts only if ``is_cell``
    shares: Floats
    is_cell: bool = False  #: whether the user gave a periodic cell in three dimensions
    is_random: bool = False

    @property
    def main_law(self) -> FlowLaw:
        """That of the largest plastic phase."""
        crystals, laws = parts_of(self.problem)
        volumes: Counter[Any] = Counter()
        for law, share in zip(laws, np.bincount(crystals.material_of, self.shares), strict=False):
            volumes[law] += share if law else 0
        if not volumes.total():
            raise InputError("no phase has a plastic law; give one with --material")
        main: FlowLaw = volumes.most_common(1)[0][0]
        return main

    def cell(self, grains: int, voxels: int, seed: int = 0) -> Problem:
        """So many cubic grains along each edge, each so many voxels wide, with this texture."""
        crystals, laws = parts_of(self.problem)
        generator = np.random.default_rng([seed, grains])
        chosen = self._pool[_representative(self._features, grains**3, generator)]
        ids = np.kron(np.arange(grains**3).reshape([grains] * 3), np.ones([voxels] * 3, int))
        used, material_of = np.unique(crystals.material_of[chosen], return_inverse=True)
        materials = [crystals.materials[k] for k in used]
        drawn = Assignment(ids, crystals.orientation[chosen], material_of, materials)
        problem = _problem_of(drawn, self.problem.derivative)
        problem.laws = [laws[k] for k in used]
        return problem

    @cached_property
    def _pool(self) -> Integers:
        """The crystals that a cell is chosen from, each as often as its share asks."""
        marks = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
        return np.searchsorted(np.cumsum(self.shares) / self.shares.sum(), marks)

    @cached_property
    def _features(self) -> Floats:
        """Each one's phase, and how readily it slips under each of some fixed stresses."""
        (crystals, laws), pool = parts_of(self.problem), self._pool
        features = [3 * np.eye(len(set(laws)))[crystals.phases_under(laws)[pool]]]
        if isinstance(law := self.main_law, CrystalLaw):
            R, schmid = rotation_matrices(crystals.orientation[pool]), law.schmid.reshape(-1, 9)
            for stress in np.random.default_rng(0).normal(size=(_PROBES, 3, 3)):
                resolved = (R.swapaxes(1, 2) @ (stress + stress.T) @ R).reshape(-1, 9) @ schmid.T
                ease = np.log(np.square(np.square(np.square(resolved))).sum(1, keepdims=True))
                features.append(ease / max(ease.std(), 1e-3))
        return np.hstack(features)


def parts_of(problem: Problem) -> tuple[Assignment, list[FlowLaw | None]]:
    """The crystals and the laws of a plastic problem."""
    assert problem.crystals is not None
    assert problem.laws is not None
    return problem.crystals, problem.laws


def read_texture(
    source: str | os.PathLike[str] | None,
    material: str | os.PathLike[str] | None,
    *,
    as_start: bool = False,
    **options: Any,
) -> Texture:
    """Read any microstructure, a list of orientations, or those of DAMASK's material file.

    Without a ``source`` the texture is random. The ``options`` are those of `read_problem`.
    ``as_start`` lets a built-in cubic metal without plastic constants borrow another's.
    """
    at_least("--seed", options.get("seed", 0), 0)
    path, notes = Path(source or ""), list[str]()
    with located(path):
        is_scan = path.suffix.lower() in (".csv", ".txt") and is_scan_table(path)
    if is_scan or (source is not None and path.suffix.lower() not in (*_LISTS, ".yaml", ".yml")):
        problem = read_problem(path, material, "tension_x=1%", plastic=True, **options)
        crystals = parts_of(problem)[0]
        if problem.void is not None or any(m.stretch is not None for m in crystals.materials):
            raise InputError(f"{path}: these tests need a metal without pores or initial stretch")
        counts = np.bincount(crystals.ids.ravel(), minlength=len(crystals.orientation))
        is_cell = len(problem.shape) == 3 and min(problem.shape) > 1
        return Texture(problem, counts / counts.sum(), is_cell and not problem.frame.is_picture)
    for name in "scan_frame", "crystal_axes":
        if options.get(name) not in (None, "map"):
            raise InputError(f"--{name} is for a scan; other orientations are taken as they are")
    if material is None and (source is None or path.suffix.lower() in _LISTS):
        raise InputError("give --material: a metal such as copper, or DAMASK's material.yaml")
    shares: Floats
    if source is None:
        orientations, shares = random_orientations(_CANDIDATES, 0), np.ones(_CANDIDATES)
    else:
        with located(path):
            orientations, shares = _orientations(path, options.get("angles"), notes)
    phase = _one_phase(os.fspath(material or path), source is None, notes)
    if as_start and phase.builtin and phase.builtin not in EXAMPLES and phase.lattice in _LENDERS:
        notes.append(f"the fit starts from the plastic constants of {_LENDERS[phase.lattice]}")
        phase = phase._replace(builtin=_LENDERS[phase.lattice])
    count = len(orientations)
    crystals = Assignment(np.arange(count)[:, None], orientations, np.zeros(count, int), [phase])
    problem = _problem_of(crystals, options.get("derivative") or "willot")
    problem.notes = notes
    with located(material or path):
        problem.laws = laws_of([phase], problem)
    return Texture(problem, shares / shares.sum(), is_random=source is None)


def _problem_of(crystals: Assignment, derivative: str) -> Problem:
    return Problem(constants_of(crystals), unit="Pa", crystals=crystals, derivative=derivative)


def _one_phase(material: str, is_random: bool, notes: list[str]) -> Material:
    table = read_materials(material, None, notes)
    phase, *others = (table.phases or table).materials
    if others:
        names = listed(other.name for other in (phase, *others))
        raise InputError(
            f"{material} has the phases {names}, but not their shares; give a grid or a scan that "
            "holds them as the texture, or a material of one phase"
        )
    if is_random and table.phases is not None:
        notes.append(
            f"the orientations in {material} count only if it is also given as the texture"
        )
    return phase


def _orientations(path: Path, angles: str | None, notes: list[str]) -> tuple[Floats, Floats]:
    """Quaternions and weights, from a table or from the grains of a material file."""
    if path.suffix.lower() not in _LISTS:
        grains = read_materials(str(path), None, notes).materials
        if any(grain.orientation is None for grain in grains):
            raise InputError("it lists no orientations")
        if len({grain.name for grain in grains if grain.damask}) > 1:
            raise InputError("its grains are of several phases, so give their grid as the texture")
        return np.array([grain.orientation for grain in grains]), np.ones(len(grains))
    block, *more = read_blocks(path, notes, 1)[0]
    header = " ".join(cell for row in block.above[-2:] for cell in row).lower()
    table = block.numbers[:, np.isfinite(block.numbers).any(0)]
    for row in block.above[-2:]:
        titles = [plain_key(re.sub(r"[(\[/ ].*|_(deg|rad).*", "", cell)) for cell in row]
        places = {_EULER[title]: k for k, title in enumerate(titles) if title in _EULER}
        weights = [k for k, title in enumerate(titles) if re.match("weight|vol|frac|area", title)]
        if len(places) == 3 and len(titles) == block.numbers.shape[1]:
            table = block.numbers[:, [places[0], places[1], places[2], *weights[:1]]]
            break
    else:
        if table.shape[1] == 4 and np.allclose(np.linalg.norm(table, axis=1), 1, atol=0.01):
            notes.append(f"{path} is read as quaternions, scalar first as in DAMASK")
            return as_unit(table), np.ones(len(table))
        more += [block] * (table.shape[1] != 3)
    shares = table[:, 3] if table.shape[1] > 3 else np.ones(len(table))
    if more or not np.isfinite(table).all() or shares.min() < 0 or not shares.any():
        raise InputError(
            "expected one full table, of three Euler angles, of unit quaternions, or under the "
            "titles phi1, Phi, phi2 and perhaps weight"
        )
    if re.search(r"deg|°", header) or (angles is None and np.abs(table[:, :3]).max() > 6.3):
        angles = angles or "degrees"
    if not (angles := angles or "radians" * bool(re.search(r"(?<![a-z])rad", header))):
        raise InputError("its angles could be degrees or radians; give --angles")
    notes.append(f"{path} is read as {len(table):,} sets of Bunge's angles, in {angles}")
    return from_euler(table[:, :3] * (np.pi / 180 if angles == "degrees" else 1)), shares


def _representative(features: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Draw so many rows, and swap them for others while that brings their mean nearer to all's."""
    chosen = generator.integers(len(features), size=count)
    excess = features[chosen].sum(0) - count * features.mean(0)
    for slot in [*range(count)] * 3:
        rivals = np.append(chosen[slot], generator.integers(len(features), size=_HANDFUL))
        outcomes = excess - features[chosen[slot]] + features[rivals]
        best = np.square(outcomes).sum(1).argmin()
        chosen[slot], excess = rivals[best], outcomes[best]
    return chosen
