"""Arguments in the wrong unit, and arguments that the cache must tell apart."""

import functools
from pathlib import Path

import pytest

from lightning_pefno.data_modules import Crystals, IsotropicGrains, Polycrystals, Voronoi
from lightning_pefno.errors import InputError


@pytest.mark.parametrize("factor", [1e3, 1e9])
def test_constants_that_are_not_in_gigapascal_are_refused(factor):
    with pytest.raises(InputError, match="GPa"):
        Crystals([168 * factor, 121 * factor, 75 * factor])
    with pytest.raises(InputError, match="GPa"):
        IsotropicGrains((50 * factor, 300 * factor))


class Custom(Voronoi):
    def __init__(self, value):
        super().__init__()
        self.value = value


class Loose(Voronoi):
    def __init__(self, *values):
        super().__init__()
        self.first = values[0]


def key(part):
    return Polycrystals(microstructure=part).cache.folder


def test_different_values_have_different_keys(tmp_path):
    values = [{"a": 1}, {"a": 2}, {"b": 1}, {1: 1}, {"1": 1}, Path("a"), Path("b"), int, float]
    assert len({key(Custom(value)) for value in values}) == len(values)
    assert key(Custom({"a": 1})) == key(Custom({"a": 1}))
    assert key(Loose(1)) != key(Loose(2))
    keys = set()
    for content in "ab":
        (tmp_path / "seeds").write_text(content)
        keys.add(key(Custom(tmp_path / "seeds")))
    assert len(keys) == 2


@pytest.mark.parametrize("value", [abs, lambda: 1, functools.partial(max, 1), {1, 2}, b"a", 1j])
def test_a_value_that_cannot_be_told_from_another_is_refused(value):
    with pytest.raises(InputError, match="cache cannot tell"):
        key(Custom(value))
