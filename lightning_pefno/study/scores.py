"""The table of a study: models and baselines, scored and timed on the same cells."""

import math
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..accuracy.grid import grid_error
from ..inference import load_surrogate
from ..mechanics.tensors import relative_l2
from ..nn import Backbone, FieldNetwork
from ..training.batch import Batch
from ..training.metrics import StressErrors
from .runner import FORMAT_VERSION, Run

Table = dict[str, dict[str, float]]
Method = Callable[[Any], Tensor]
_UNSEEN_CELLS = 24


class Entry(NamedTuple):
    """A row of the table, before it is measured."""

    method: Method  #: from a batch of cells to their stress
    known: dict[str, float]  #: the figures that need no measuring
    network: Backbone | None = None

    @classmethod
    def of(cls, checkpoint: object, known: dict[str, float]) -> "Entry":
        """A trained model."""
        network = load_surrogate(str(checkpoint))
        return cls(lambda cell: network(cell).P, known, network)

    def add_to(self, metric: StressErrors, batch: Batch) -> None:
        """Score a batch. A model of plastic cells also has F, frames or an estimate to score."""
        if self.network is None or not batch.cell.law.plastic:
            metric.update(in_parts(self.method, batch.cell), batch)
            return
        with torch.inference_mode():
            metric.update(self.network(batch.cell), batch, self.network.calibration)


Entries = dict[str, Entry]


class Rivals(NamedTuple):
    """What the models of one kind of data have to beat. A baseline names entries of its own."""

    baselines: Sequence[Callable[["Task", Entries], Entries]] = ()
    note: str = ""  #: what the report says of them
    voxels_in_a_batch: int = 2**17
    rounds: int = 3  #: of timing


class Task(NamedTuple):
    """A DataModule, the names of the runs that share its test cells, and their rivals."""

    label: str
    data: Any
    names: list[str]
    rivals: Rivals
    n_train: Mapping[str, int] = {}  #: of each of those runs

    def batches(self, split: str, data: Any = None) -> Iterator[Batch]:
        """Without any cached coarse solve, so that a model has to do its own."""
        data = data or self.data
        data.setup("validate" if split == "val" else "test")
        size = max(1, self.rivals.voxels_in_a_batch // math.prod(data.cell_grid.shape))
        indices = list(range(data.length(split)))
        return (data.batch(split, indices[k : k + size]) for k in indices[::size])


def over_seeds(runs: list[Run]) -> Table:
    """Each key's mean and, as ``std/…``, its sample standard deviation."""
    table: Table = {}
    for name in dict.fromkeys(run.name for run in runs):
        results = [run.metrics for run in runs if run.name == name]
        table[name] = {"format_version": FORMAT_VERSION, "seeds": len(results)}
        for key in results[0]:
            values = [result[key] for result in results]
            table[name][key] = statistics.fmean(values)
            if len(values) > 1:
                table[name][f"std/{key}"] = statistics.stdev(values)
    return table


def measure(task: Task, runs: list[Run]) -> Table:
    """The rows of the runs and of their rivals. What is measured here uses the first seed."""
    table = over_seeds(runs)
    if not task.rivals.baselines:
        return table
    for name, count in task.n_train.items():
        table[name]["cost/train_cells"] = count
    models = {r.name: Entry.of(r.checkpoint, table[r.name]) for r in runs if r.seed == runs[0].seed}
    entries = dict(models)
    for baseline in task.rivals.baselines:
        entries |= baseline(task, models) | models  # a run's own name stands
    return score_entries(task, entries, hasattr(task.data, "varied"))


def score_entries(task: Task, entries: Entries, beyond: bool) -> Table:
    """Each one's errors and time. With ``beyond``, networks also meet cells of other kinds."""
    table = {name: {"format_version": FORMAT_VERSION} | e.known for name, e in entries.items()}
    test_sets, count = {"test": task.data}, min(_UNSEEN_CELLS, task.data.length("test"))
    if beyond:
        test_sets |= task.data.varied(count) | task.data.on_other_grids(count)
    for split, data in test_sets.items():
        names = (n for n, e in entries.items() if split == "test" or _takes(e.network, data))
        errors = {name: StressErrors() for name in names if f"{split}/rel_l2" not in table[name]}
        for batch in task.batches("test", data) if errors else ():
            for name, metric in errors.items():
                entries[name].add_to(metric, batch)
        for name, metric in errors.items():
            table[name] |= {f"{split}/{key}": float(x) for key, x in metric.compute().items()}
    first = next(task.batches("test"))
    for _, name in product(range(task.rivals.rounds), table):  # in turns, to meet the same noise
        start = time.process_time()
        in_parts(entries[name].method, first.cell)
        spent = 1e3 * (time.process_time() - start) / len(first.P)
        table[name]["cost/inference_ms"] = min(spent, table[name].get("cost/inference_ms", spent))
    if task.data.law.plastic:
        stresses = (P.numpy() for batch in task.batches("test") for P in batch.P)
        grid = statistics.fmean(grid_error(P, plastic=True).voxels for P in stresses)
        table = {name: row | {"test/grid_error": grid} for name, row in table.items()}
    return table


def _takes(network: Backbone | None, data: Any) -> bool:
    """Whether this is a network, and one that can work in the data's number of dimensions."""
    fixed = isinstance(network, FieldNetwork) and len(network.domain.grid) != data.cell_grid.ndim
    return network is not None and not fixed


@contextmanager
def one_thread() -> Iterator[None]:
    """For the timings."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def in_parts(method: Method, cell: Any) -> Tensor:
    """Apply a method to a batch in the parts that are quickest, as ``predict`` does."""
    with torch.inference_mode():
        return torch.cat([method(part) for part in cell.parts()])


def relative_error(P_out: Tensor, P_dat: Tensor) -> float:
    """The mean over samples of ‖P_out − P_dat‖₂ / ‖P_dat‖₂."""
    return float(relative_l2(P_out, P_dat).mean())
