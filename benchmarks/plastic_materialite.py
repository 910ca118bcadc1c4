"""A small-strain case that both materialite and the plastic solver can solve."""

import numpy as np
from materialite import (
    Material,
    Order2SymmetricTensor,
    Order4SymmetricTensor,
    Orientation,
    SlipSystem,
)
from materialite.models.small_strain_fft import (
    ElasticViscoplastic,
    LoadSchedule,
    SmallStrainFFT,
    linear,
)

from lightning_pefno.crystal.rotations import rotation_matrices
from lightning_pefno.mechanics import cubic
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate

from .common import show
from .plastic_scaling import STRETCH, cpu_seconds, grains

#: An odd grid, on which the two programs' spectral derivatives are the same. Stresses are in MPa.
GRID, SECONDS, INCREMENTS = (15, 15, 15), 2.0, 10
C11, C12, C44, XI, HARDENING, RATE, EXPONENT = 106750.0, 60410.0, 28340.0, 31.0, 75.0, 1e-3, 10


def compare() -> None:
    """Stretch 20 fcc grains by 0.2 %, each program at its default tolerance."""
    ids, orientation = grains(GRID)
    stresses = {}

    def ours() -> None:
        law = Phenopowerlaw(xi_0=XI, h_0=HARDENING, dot_gamma_0=RATE, n=EXPONENT)
        cell = PlasticCell(
            ids[None], cubic(C11, C12, C44), law, orientation=orientation, derivative="spectral"
        )
        found = simulate(cell, LoadStep(SECONDS, INCREMENTS, dot_F=STRETCH))
        stresses["ours"] = found.P[0].flatten(2).permute(2, 0, 1).numpy()

    def theirs() -> None:
        to_sample = rotation_matrices(orientation)[ids.ravel()]
        material = Material(dimensions=list(GRID)).create_fields(
            {"orientation": Orientation.from_rotation_matrix(to_sample)}
        )
        law = ElasticViscoplastic(
            Order4SymmetricTensor.from_cubic_constants(C11=C11, C12=C12, C44=C44),
            SlipSystem.octahedral(),
            *(RATE, EXPONENT, XI, linear, {"hardening_rate": HARDENING}),
        )
        load = LoadSchedule.from_constant_rates(
            Order2SymmetricTensor.from_cartesian(STRETCH), Order2SymmetricTensor.zero(), np.zeros(6)
        )
        model = SmallStrainFFT(load, SECONDS, SECONDS / INCREMENTS, constitutive_model=law)
        stresses["theirs"] = model(material, G_type="continuum").extract("stress").cartesian

    own, other = cpu_seconds(ours, theirs, rounds=3)
    apart = np.linalg.norm(stresses["ours"] - stresses["theirs"]) / np.linalg.norm(stresses["ours"])
    show(
        "15 x 15 x 15, beside materialite",
        f"{own:.2f} s against {other:.1f} s: "
        f"{other / own:.0f} times; the stresses differ by {apart:.2%}",
    )
