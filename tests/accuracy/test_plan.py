"""The choice of split, increments and tolerance."""

import re

import pytest

from lightning_pefno.accuracy.increments import TimeError
from lightning_pefno.accuracy.plan import Task, plan
from lightning_pefno.errors import InputError

PLASTIC = Task((32, 32, 32), systems=12)
SHORT, LONG = TimeError(0.002, 0, 0.001), TimeError(0.1, 0, 0.08)


def test_only_what_causes_the_error_is_refined():
    assert plan(PLASTIC, 0.05, 0.01, SHORT)[:2] == (1, 1)
    assert plan(PLASTIC, 0.05, 0.12, SHORT)[:2] == (2, 1)
    assert plan(PLASTIC, 0.05, 0.01, LONG)[:2] == (1, 2)


def test_a_tighter_accuracy_never_takes_a_coarser_split():
    wanted = [0.3, 0.1, 0.05, 0.02, 0.01, 0.005]
    plans = [plan(PLASTIC, accuracy, 0.2, LONG) for accuracy in wanted]
    assert all(chosen.error <= accuracy for chosen, accuracy in zip(plans, wanted, strict=True))
    splits = [chosen.split for chosen in plans]
    assert splits == sorted(splits) and splits[0] < splits[-1]


def test_a_history_that_magnifies_errors_gets_a_tighter_tolerance():
    touchy = SHORT._replace(magnification=50)
    chosen = plan(PLASTIC, 0.02, 0.01, touchy)
    assert 50 * chosen.tolerance < chosen.error <= 0.02 < 50 * plan(PLASTIC, 0.02, 0.01, SHORT)[2]
    assert PLASTIC.tolerance(0.1, 2, touchy) < PLASTIC.tolerance(0.1, 2, SHORT) / 10


def test_ringing_makes_a_split_in_three_of_little_use():
    assert plan(Task((16, 16), "willot"), 0.01, 0.1).split == 3
    assert plan(Task((16, 16), "spectral"), 0.01, 0.1).split == 4


@pytest.mark.parametrize("gigabytes", [0.01, 0.5, 2])
def test_too_little_memory_names_an_accuracy_that_can_be_had(gigabytes):
    with pytest.raises(InputError, match="GB are free") as refusal:
        plan(PLASTIC, 0.01, 0.2, SHORT, 1e9 * gigabytes)
    offer = float(re.search(r"([\d.]+) % can be had", str(refusal.value))[1]) / 100
    chosen = plan(PLASTIC, offer, 0.2, SHORT, 1e9 * gigabytes)
    assert chosen.split == 1 or PLASTIC.memory(chosen.split) <= 1e9 * gigabytes
    with pytest.raises(InputError):
        plan(PLASTIC, 0.85 * offer, 0.2, SHORT, 1e9 * gigabytes)


@pytest.mark.parametrize(
    ("accuracy", "error", "words"),
    [(5, 0.1, "between"), (0.05, float("nan"), "unknown"), (1e-7, 0.1, "beyond")],
)
def test_what_cannot_be_promised_is_refused(accuracy, error, words):
    with pytest.raises(InputError, match=words):
        plan(Task((8, 8)), accuracy, error)
