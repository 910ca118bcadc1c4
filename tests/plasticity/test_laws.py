"""Slip systems, latent hardening, and what the constructors refuse."""

import numpy as np
import pytest

from lightning_pefno.crystal.slip import family_sizes, numbers, slip_systems, twin_systems
from lightning_pefno.errors import InputError
from lightning_pefno.plasticity import (
    IsotropicPlasticity,
    LoadStep,
    Phenopowerlaw,
    PlasticCell,
    Twinning,
)
from lightning_pefno.plasticity.interactions import interaction_matrix
from tests.plasticity.helpers import FREE_SIDES, STIFFNESS, UNIAXIAL, X

IDS = np.array([[[0, 1], [2, 0]]])
HEXAGONAL = {"lattice": "hP", "N_sl": [3], "c_over_a": 3**0.5}
LAW = Phenopowerlaw(xi_0=1e7)


@pytest.mark.parametrize(
    ("lattice", "c"), [("cF", 1), ("cI", 1), ("tI", 0.55), ("hP", 1.4), ("hP", 1.59), ("hP", 1.86)]
)
def test_the_systems_their_order_and_their_sense_are_those_of_damask(lattice, c):
    damask = pytest.importorskip("damask")
    crystal = damask.Crystal(lattice=lattice, **({} if c == 1 else {"a": 1, "c": c}))
    sizes = family_sizes(lattice)
    theirs = crystal.Schmid(N_slip="*")[numbers(lattice, sizes)]
    np.testing.assert_allclose(slip_systems(lattice, sizes, c).schmid, theirs, atol=1e-12)
    some = [size - 1 for size in sizes]
    ours = slip_systems(lattice, some, c).schmid[np.argsort(numbers(lattice, some))]
    np.testing.assert_allclose(ours, crystal.Schmid(N_slip=some), atol=1e-12)
    if lattice != "tI":
        sizes = family_sizes(lattice, twins=True)
        theirs = crystal.Schmid(N_twin="*")[numbers(lattice, sizes, twins=True)]
        np.testing.assert_allclose(twin_systems(lattice, sizes, c).schmid, theirs, atol=1e-12)


def test_a_list_of_weights_that_the_last_release_took_keeps_its_meaning():
    short = Phenopowerlaw(xi_0=1, lattice="cI", h_sl_sl=[1, 2, 3, 4])
    assert (np.sort(short.interaction) == [1, 2, 2, 3, *[4] * 8]).all()
    short = Phenopowerlaw(xi_0=1, lattice="hP", N_sl=[3, 3], c_over_a=1.6, h_sl_sl=range(1, 7))
    assert (short.interaction == short.interaction.T).all()
    assert set(short.interaction[:3, 3:].flat) == {3, 4}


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
        (lambda: Phenopowerlaw(xi_0=1, h_sl_sl=[1, 1]), "need at least 7"),
        (lambda: Phenopowerlaw(xi_0=1, N_sl=[13]), r"N_sl is \[13\]"),
        (lambda: Phenopowerlaw(xi_0=1, N_sl=[0]), "at least one system"),
        (lambda: Twinning(xi_0=1, xi_0_tw=1, N_tw=[0]), "use Phenopowerlaw"),
        (lambda: Twinning(xi_0=1, xi_0_tw=-1, N_tw=[12]), "xi_0_tw is -1"),
        (lambda: Twinning(xi_0=1, xi_0_tw=1, N_tw=[12], h_tw_tw=[1]), "h_tw-tw has 1"),
        (lambda: Twinning(xi_0=1, xi_0_tw=1, N_tw=[6], **HEXAGONAL), "no shear"),
        (lambda: PlasticCell(IDS, STIFFNESS, LAW, stretch=np.tri(3)), "V_e must be symmetric"),
        (lambda: Phenopowerlaw(xi_0=1, lattice="hP", N_sl=[3]), "c/a"),
        (lambda: Phenopowerlaw(xi_0=1, lattice="oP"), "oP"),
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


@pytest.mark.parametrize(
    "given",
    [{"phase": x} for x in (0.9, -0.5, X, np.inf, 2, [0, 1.5])]
    + [{"void": x} for x in ([0, 0.1], [0, X], [0, 2], [0, -1])]
    + [{"grain_ids": [[[0, x]]]} for x in (0.9, X, np.inf)],
    ids=str,
)
def test_an_index_or_a_mask_is_never_rounded(given):
    arguments = {"grain_ids": [[[0, 1]]], "phase": [0.0, 1.0], "void": [False, 1]}
    laws = None, Phenopowerlaw(xi_0=1)
    assert PlasticCell(stiffness=STIFFNESS, laws=laws, **arguments).phase.tolist() == [0, 1]
    with pytest.raises(InputError, match=r"(phase|void|the grain id) is .*, but it must be"):
        PlasticCell(stiffness=STIFFNESS, laws=laws, **arguments | given)
