"""The paper's claims, each put to a test with a stated threshold."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torch import Tensor

from ..mechanics import divergence
from ..mechanics.tensors import ratio, relative_l2
from ..training.batch import Batch
from ..training.losses import gradient_weights
from ..training.metrics import boundary_voxels
from .scores import Table

PAPER_MODELS = ("pgfno", "pifno_c0.01", "pifno_c0.1", "pefno")
SCARCE_MODELS = ("pgfno_scarce", "pifno_scarce", "pefno_scarce")


class Claim(NamedTuple):
    """A statement of the paper, the test applied to it, and the outcome."""

    statement: str
    evidence: str
    reproduced: bool
    tally: str = ""  #: for how many of the seeds

    @property
    def verdict(self) -> str:
        """What the report says."""
        return self.tally or ("yes" if self.reproduced else "no")


def over_seeds(of_means: list[Claim], by_seed: list[list[Claim]]) -> list[Claim]:
    """The claims with the evidence of the means. One is reproduced only if every seed agrees."""
    judged = []
    for claim, *each in zip(of_means, *by_seed, strict=True):
        count, n = sum(other.reproduced for other in each), len(each)
        word = "yes" if count == n else "undecided" if count else "no"
        tally = f"{word} ({count} of {n} seeds)" if n > 1 else ""
        judged.append(claim._replace(reproduced=count == n, tally=tally))
    return judged


def check_claims(table: Table, batch: Batch, stress: dict[str, Tensor]) -> Iterator[Claim]:
    """Judge by the test set's table, and by the models' stress on a batch of it."""
    yield from _of_the_table(table)
    cell, edge = batch.cell, boundary_voxels(batch.cell)

    def at_boundaries(field: Tensor) -> float:
        return float(ratio(field[edge].mean(), field[~edge].mean()))

    factors = [
        at_boundaries(divergence(stress[name], cell.grid).abs().sum(1)) for name in PAPER_MODELS[:3]
    ]
    yield Claim(
        "The divergence of PgFNO and PiFNO is largest at grain boundaries.",
        f"Its mean there is {min(factors):.1f} to {max(factors):.1f} times that inside the grains.",
        min(factors) > 1,
    )
    factor = at_boundaries(gradient_weights(batch.P[:, 1, 1:2], cell.grid)[:, 0])
    yield Claim(
        "The weights W are largest at grain boundaries.",
        f"The mean W22 there is {factor:.1f} times that inside the grains.",
        factor > 1,
    )
    P12, P21 = batch.P[:, 0, 1], batch.P[:, 1, 0]
    difference = float(relative_l2(P12, P21).mean())
    yield Claim(
        "P12 is quite similar to P21.",
        f"They differ by {100 * difference:.2g} % in L2; the test is below 5 %.",
        difference < 0.05,
    )


def _of_the_table(table: Table) -> Iterator[Claim]:
    def row(key: str) -> list[float]:
        return [table[name][f"test/{key}"] for name in PAPER_MODELS]

    def listing(key: str, factor: float = 1, names: Sequence[str] = PAPER_MODELS) -> str:
        return ", ".join(f"{name} {factor * table[name][f'test/{key}']:.3g}" for name in names)

    *others, encoded = row("div_rms")
    yield Claim(
        "PeFNO's divergence is significantly smaller than the other models'.",
        f"RMS in MPa/l: {listing('div_rms')}; the test is 100 times smaller.",
        min(others) >= 100 * encoded,
    )
    yield Claim(
        "The divergences of PgFNO and PiFNO are similar.",
        f"The largest is {max(others) / min(others):.1f} times the least; the test is below 3.",
        max(others) < 3 * min(others),
    )
    largest = row("max_error_MPa/P22")
    yield Claim(
        "PiFNO with c = 0.01 has the largest error, about 50 MPa.",
        f"Median largest P22 error in MPa: {listing('max_error_MPa/P22')}.",
        largest[1] == max(largest),
    )
    change = {}
    for name in ("P22", "P21", "P11"):
        _, weak, strong, _ = row(f"max_error_MPa/{name}")
        change[name] = strong / weak - 1
    yield Claim(
        "Raising c to 0.1 lowers the error, except in P11.",
        "The largest error changes by "
        + ", ".join(f"{100 * share:+.0f} % in {name}" for name, share in change.items())
        + ".",
        max(change["P22"], change["P21"]) < 0 <= change["P11"],
    )
    errors = row("rel_l2")
    yield Claim(
        "PeFNO is at least as accurate as the other models.",
        f"Relative L2 error in %: {listing('rel_l2', 100)}; the test is 1.1 times the least.",
        errors[3] <= 1.1 * min(errors),
    )
    factors = [a / b for a, b in zip(row("rel_l2_boundary"), row("rel_l2_interior"), strict=True)]
    yield Claim(
        "Errors are largest at grain boundaries.",
        f"The relative error there is {min(factors):.2f} to {max(factors):.2f} times that inside.",
        min(factors) > 1,
    )
    if set(SCARCE_MODELS) <= table.keys():
        *others, encoded = (table[name]["test/rel_l2"] for name in SCARCE_MODELS)
        yield Claim(
            "PeFNO suffers less from scarce data.",
            f"Relative L2 error in % on little data: {listing('rel_l2', 100, SCARCE_MODELS)}.",
            encoded < min(others),
        )
