import pickle
import random

import pytest
import torch

from lightning_pefno.data_modules import FixedLoad, Polycrystals, RandomLoad, Voronoi, synthetic
from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.mechanics import SmallStrain, solve


def data(folder, **options):
    return Polycrystals(
        **{"grid": (6, 6), "n_train": 40, "n_val": 0, "n_test": 0} | options, cache_dir=str(folder)
    )


def stamps(folder):
    return {path: path.stat().st_ino for path in folder.glob("*/*.h5")}


def test_a_chosen_sample_is_never_swapped_for_another(tmp_path):
    few, more = data(tmp_path, n_train=3, repeats=2), data(tmp_path, n_train=6)
    few.setup("fit")
    assert torch.equal(few.batch("train", [4]).P, more.batch("train", [4]).P)
    assert not torch.equal(few.batch("train", [4]).P, few.batch("train", [1]).P)
    assert sorted(next(iter(few.train_dataloader()))["index"].tolist()) == [0, 0, 1, 1, 2, 2]


def test_the_cache_holds_the_solvers_stress_and_grows_without_solving_again(tmp_path):
    (first := data(tmp_path)).setup()
    P = solve(first.draw("train", 35)).P.float()
    torch.testing.assert_close(first.read("train", 35)["P"], P, atol=1e-3, rtol=0)
    assert torch.equal(
        pickle.loads(pickle.dumps(first)).read("train", 3)["E"], first.read("train", 3)["E"]
    )
    before = stamps(tmp_path)
    data(tmp_path, n_train=70).setup()
    assert before.items() < stamps(tmp_path).items()


def test_every_parameter_of_a_sample_is_in_the_key(tmp_path):
    changes = [
        {},
        {"seed": 1},
        {"grid": (6, 7)},
        {"size": (1, 2)},
        {"derivative": "spectral"},
        {"law": SmallStrain()},
        {"loading": RandomLoad()},
        {"loading": FixedLoad([[1.001, 0, 0], [0, 1, 0], [0, 0, 1]])},
        {"microstructure": Voronoi(size_spread=0.1)},
    ]
    assert len({data(tmp_path, **change).cache.folder for change in changes}) == len(changes)


def test_damage_never_gives_other_samples(tmp_path, capsys):
    (first := data(tmp_path, n_train=32)).setup()
    path, expected = first.cache.path("train", 0), first.batch("train", list(range(32)))
    whole, rng = path.read_bytes(), random.Random(0)
    for trial in range(12):
        place = rng.randrange(len(whole))
        path.unlink()
        path.write_bytes(whole[:place] + (b"\xa5" * 64 + whole[place + 64 :]) * (trial % 3 > 0))
        (again := data(tmp_path, n_train=32)).setup()
        batch = again.batch("train", list(range(32)))
        assert torch.equal(batch.P, expected.P)
        assert torch.equal(batch.cell.stiffness.E, expected.cell.stiffness.E)
    assert capsys.readouterr().err.count("is damaged; remaking it") >= 4


def test_a_shard_that_vanishes_during_training_is_named(tmp_path):
    (module := data(tmp_path)).setup()
    module.cache.path("train", 1).unlink()
    with pytest.raises(InputError, match=r"train-00001\.h5 is missing or damaged; run again"):
        module.read("train", 33)


def test_a_sample_that_does_not_converge_is_never_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(synthetic, "solve", lambda cell, tolerance: solve(cell, tolerance, 3))
    with pytest.raises(ConvergenceError, match=r"were not stored.*the residual is \d"):
        data(tmp_path).setup()
    assert not stamps(tmp_path)
