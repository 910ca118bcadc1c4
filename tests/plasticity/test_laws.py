"""Slip systems, latent hardening, and what the constructors refuse."""

import numpy as np
import pytest

from lightning_pefno.errors import InputError
from lightning_pefno.plasticity import IsotropicPlasticity, LoadStep, Phenopowerlaw, PlasticCell
from lightning_pefno.plasticity.interactions import interaction_matrix
from lightning_pefno.plasticity.slip import slip_systems
from tests.plasticity.helpers import FREE_SIDES, STIFFNESS, UNIAXIAL, X

ALL = {"cF": [12, 6], "cI": [12, 12, 24], "hP": [3, 3, 6, 12, 6]}
IDS = np.array([[[0, 1], [2, 0]]])
LAW = Phenopowerlaw(xi_0=1e7)


@pytest.mark.parametrize("lattice", ALL)
def test_each_family_has_the_systems_of_damask(lattice):
    damask = pytest.importorskip("damask")
    edges = {"a": 1, "c": 1.59} if lattice == "hP" else {}
    theirs = damask.Crystal(lattice=lattice, **edges).Schmid(N_slip="*")
    ours = slip_systems(lattice, ALL[lattice], 1.59)
    same = np.abs(np.einsum("aij,bij->ab", ours.schmid, theirs)) > 1 - 1e-9
    assert (same.sum(0) == 1).all() and (same.sum(1) == 1).all()
    assert (ours.family[same.argmax(1)] == ours.family).all()


def test_an_fcc_system_has_its_known_partners():
    matrix = interaction_matrix("cF", [12], [1, 2, 3, 4, 5, 5, 7])
    assert (np.sort(matrix) == [1, 2, 2, 3, 4, 4, 5, 5, 5, 5, 7, 7]).all()


def test_places_of_absent_families_are_not_read():
    unused = [*range(20, 47), *range(53, 57), *range(60, 64)]  # all with first pyramidal ⟨c+a⟩
    values = [-1 if place in unused else 1.4 for place in range(1, 70)]
    for place in 1, 5, 13, 57:
        values[place - 1] = 1
    matrix = interaction_matrix("hP", [3, 3, 6, 0, 6], values)
    np.testing.assert_allclose(matrix, 1.4 - 0.4 * np.eye(18))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Phenopowerlaw(xi_0=1, h_sl_sl=[1, 1, 1, 1, 2, 3, 1]), "h_sl-sl.*5, 6"),
        (lambda: Phenopowerlaw(xi_0=1, lattice="cI", h_sl_sl=range(7)), "h_sl-sl.*4, 5, 6, 7"),
        (lambda: Phenopowerlaw(xi_0=1, h_sl_sl=[1, 1]), "needs at least 7"),
        (lambda: Phenopowerlaw(xi_0=1, h_sl_sl=[1, -1, *[1] * 5]), "number 2 is -1"),
        (lambda: Phenopowerlaw(xi_0=1, N_sl=[4]), r"N_sl is \[4\]"),
        (lambda: Phenopowerlaw(xi_0=1, lattice="hP", N_sl=[3]), "c/a"),
        (lambda: Phenopowerlaw(xi_0=1, lattice="tI"), "tI"),
        (lambda: Phenopowerlaw(xi_0=[1, 2]), "one for each family"),
        (lambda: Phenopowerlaw(xi_0=1, n=0.5), "n is 0.5"),
        (lambda: IsotropicPlasticity(xi_0=[1, -2], M=3), "xi_0 is -2"),
        (lambda: IsotropicPlasticity(xi_0=1, M=X), "M is nan"),
        (lambda: PlasticCell(IDS[0], STIFFNESS, LAW), "single cell"),
        (lambda: PlasticCell(IDS, -STIFFNESS, LAW), "positive definite"),
        (lambda: PlasticCell(IDS, STIFFNESS, [LAW, None]), "phase must give"),
        (lambda: PlasticCell(IDS, STIFFNESS, LAW, phase=[0, 1, 0]), "from 0 to 0"),
        (lambda: PlasticCell(IDS, STIFFNESS, LAW, void=True), "all void"),
        (lambda: PlasticCell(IDS, STIFFNESS, LAW, orientation=[2, 0, 0, 0]), "length 2"),
        (lambda: PlasticCell(IDS, STIFFNESS, IsotropicPlasticity(xi_0=[1, 2], M=3)), "3 grains"),
        (lambda: LoadStep(0, 1, F=np.eye(3)), "t = 0"),
        (lambda: LoadStep(1, 1.5, F=np.eye(3)), "N = 1.5"),
        (lambda: LoadStep(1, 1, F=-np.eye(3)), "det F is -1"),
        (lambda: LoadStep(1, 1, F=np.eye(3), L=np.eye(3)), "but has 2"),
        (lambda: LoadStep(1, 1, dot_F=UNIAXIAL), "component 22"),
        (lambda: LoadStep(1, 1, F=np.eye(3), P=FREE_SIDES), "component 22"),
        (lambda: LoadStep(1, 1, F=np.full((3, 3), X), P=np.eye(3)), "free to rotate"),
    ],
)
def test_what_has_no_single_answer_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
