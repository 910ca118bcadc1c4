import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno import data_modules as dm
from lightning_pefno.data_modules.sampler import ShareSampler
from lightning_pefno.data_modules.samples import cell_of, mirrored
from lightning_pefno.mechanics import Grid, solve
from tests.mechanics.helpers import COPPER, SCHEMES, rotated, to_voigt


def boundary_counts(ids):
    return [(ids != np.roll(ids, 1, axis)).sum() for axis in range(ids.ndim)]


def maps(microstructure, shape=(48, 48), count=12):
    return [microstructure.draw(np.random.default_rng(k), Grid(shape)) for k in range(count)]


def test_the_defaults_are_the_papers_data():
    data = dm.Polycrystals()
    cells = [data.draw("train", index) for index in range(30)]
    E, nu = (torch.cat([getattr(c.stiffness, key) for c in cells]) for key in ("E", "nu"))
    assert E.shape == (30, 64, 64)
    assert 50e3 <= E.min() < 55e3 < 295e3 < E.max() <= 300e3
    assert 0.2 <= nu.min() < 0.21 < 0.39 < nu.max() <= 0.4
    np.testing.assert_array_equal(cells[0].load.F_mean[0], np.diag([1, 1.004, 1]))
    assert data.length("train") == 1000


def test_a_sample_depends_on_its_seed_split_and_index_alone():
    def E(split="train", index=3, **options):
        return dm.Polycrystals(grid=(8, 8), **options).draw(split, index).stiffness.E

    assert torch.equal(E(), E(n_train=5, n_val=1, batch_size=2, loading=dm.RandomLoad()))
    assert not any(torch.equal(E(), x) for x in (E("val"), E("test"), E(index=4), E(seed=1)))


def test_voronoi_grains_are_those_of_the_nearest_periodic_seed():
    rng = np.random.default_rng(5)
    seeds = rng.random((rng.integers(10, 40, endpoint=True), 2)) * [1, 1.5]
    offset = np.abs((np.indices((12, 18)).transpose(1, 2, 0)[:, :, None] + 0.5) / 12 - seeds)
    nearest = np.square(np.minimum(offset, [1, 1.5] - offset)).sum(-1).argmin(-1)
    assert (dm.Voronoi().draw(np.random.default_rng(5), Grid((12, 18))) == nearest).all()


def test_grains_are_elongated_along_x1():
    along, across = np.sum([boundary_counts(m) for m in maps(dm.Voronoi((40, 40), 3))], axis=0)
    assert across / along == pytest.approx(3, rel=0.2)


def test_grain_sizes_spread():
    def spread(value):
        sizes = np.concatenate(
            [np.bincount(m.ravel()) for m in maps(dm.Voronoi((30, 30), 1, value))]
        )
        return sizes.std() / sizes.mean()

    assert spread(0.5) > 1.8 * spread(0)


@pytest.mark.parametrize("shape", [(40, 40), (12, 12, 12)])
def test_inclusions_take_their_volume_fraction_and_laminates_one_direction(shape):
    for ids in maps(dm.Inclusions(volume_fraction=(0.3, 0.3)), shape):
        assert ids.mean() == pytest.approx(0.3, abs=0.002)
    assert all(
        np.count_nonzero(boundary_counts(ids)) == 1 for ids in maps(dm.Laminate((6, 8)), shape)
    )


def test_a_sharp_texture_is_its_euler_angles_and_no_texture_is_isotropic():
    rng, ids = np.random.default_rng(0), np.zeros((2, 2), dtype=int)
    sharp = dm.Crystals([168.3, 121.2, 75.7], (30, 50, 70), 0).draw(rng, ids, 1).voigt[0, 0]
    R = np.eye(3)
    for axis, angle in zip("zxz", (30, 50, 70), strict=True):
        R = R @ Rotation.from_euler(axis, angle, degrees=True).as_matrix()
    np.testing.assert_allclose(sharp / 1e3, to_voigt(rotated(COPPER, R)), atol=1e-9)
    C = dm.Crystals("copper").draw(rng, ids, 4000).voigt[0].mean(0)
    assert float(2 * C[3, 3] / (C[0, 0] - C[0, 1])) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("derivative", SCHEMES)
@pytest.mark.parametrize(
    ("grid", "materials", "axes"),
    [
        ((8, 9), dm.IsotropicGrains(), [0]),
        ((8, 9), dm.Crystals(), [1]),
        ((4, 5, 6), dm.Crystals("Zn"), [0, 2]),
    ],
)
def test_a_mirror_image_is_the_solution_of_the_mirrored_cell(grid, materials, axes, derivative):
    options = {"materials": materials, "loading": dm.RandomLoad(), "derivative": derivative}
    data = dm.Polycrystals(grid, labels=False, **options)
    image = mirrored(data.read("train", 0) | {"P": solve(data.draw("train", 0)).P}, axes)
    P = solve(cell_of(image, data.cell_grid, data.law)).P
    torch.testing.assert_close(P, image["P"], atol=1e-4, rtol=0)


@pytest.mark.parametrize("n_ranks", [1, 2, 3, 5])
def test_the_ranks_shares_make_up_the_batches_of_one_process(n_ranks):
    def shares(rank, n_ranks, epoch=1):
        (sampler := ShareSampler(7, 3, rank, n_ranks, 0)).set_epoch(epoch)
        return list(sampler)

    whole = shares(0, 1)
    for batch, *parts in zip(whole, *(shares(r, n_ranks) for r in range(n_ranks)), strict=True):
        assert sorted(i for p in parts if p.weight for i in p.indices) == sorted(batch.indices)
        assert sum(p.weight * len(p.indices) for p in parts) == pytest.approx(n_ranks)
    assert [s.indices for s in whole] != [s.indices for s in shares(0, 1, epoch=2)]


def test_without_labels_each_epoch_is_fresh_and_nothing_is_solved_or_stored(tmp_path):
    data = dm.Polycrystals((8, 8), 4, 0, 0, labels=False, cache_dir=str(tmp_path))
    data.setup("fit")
    first, second = (data.read("train", 0, epoch) for epoch in range(2))
    assert "P" not in first
    assert not torch.equal(first["E"], second["E"])
    assert not any(tmp_path.iterdir())
