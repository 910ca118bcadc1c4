"""The arrays that the kernel works on, and its threads."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from typing_extensions import override

from ...crystal.grid import Grid
from ..cell import PlasticCell
from ..engine import CONTROLS, KEPT, STATE, SUMS, Engine
from . import layout as at
from .compiled import described, kernel
from .fourier import transform_for
from .layout import WIDTH, Arrays
from .tables import into_blocks, materials

#: With fewer voxels than this for each, a further thread costs more than it saves.
_VOXELS_PER_THREAD = 8192
_ROWS = {name: getattr(at, name.upper()) for name in STATE | KEPT}


class KernelEngine(Engine):
    """The laws that can be compiled, on a CPU, with as many threads as torch uses."""

    def __init__(self, cell: PlasticCell, dtype: np.dtype[Any], keeps: bool, guides: bool) -> None:
        super().__init__(cell, keeps, guides)
        self._dtype, self._n_systems, count = dtype, cell.n_systems, len(cell.rows)
        table, facts, phases, of_row, scratch_rows = materials(cell, self.variables, dtype)
        keys = np.arange(cell.batch).repeat(count // cell.batch) * len(table) + of_row[cell.rows]
        voxels, place = into_blocks(keys)
        self._place = np.divmod(place, WIDTH)
        own, material = np.divmod(keys[voxels[:, 0]], len(table))
        columns = own, material, np.full(len(own), keeps), facts[material]
        blocks = np.column_stack(columns).ravel().view(at.BLOCKS)
        self._blocks_of = [np.flatnonzero(phases[material] == i) for i in range(len(cell.laws))]
        self._systems_of = [law.n_systems if law else 0 for law in cell.laws]
        pairs = zip(self._systems_of, self.variables, strict=True)
        triples = max(-(-n // 3) * max(len(names), 1 + keeps) for n, names in pairs)
        grid = cell.grid
        if grid.shape[2:] == (1,):
            grid = Grid(grid.shape[:2], grid.size[:2], grid.derivative)
        self._shape = grid.shape

        self._threads = threads = max(1, min(_thread_count(), count // _VOXELS_PER_THREAD))
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._transform = transform_for(grid.shape, dtype, threads)
        modes, directions = _modes(grid.multipliers(self._transform.frequencies)[1], cell.batch)
        work, shares = np.cumsum(6 + blocks["systems"]), np.arange(threads + 1)
        fields = [(name, dtype, *shape) for name, _, *shape in CONTROLS.descr]
        self._arrays = Arrays(
            blocks=blocks,
            voxels=voxels,
            state=_aligned((len(blocks), at.TRIPLES + triples * at.TRIPLE_ROWS, WIDTH), dtype),
            materials=table,
            controls=np.zeros(cell.batch, fields),
            T=_aligned((9, count), dtype),
            modes=modes,
            directions=np.ascontiguousarray(directions, dtype),
            block_cuts=np.searchsorted(work, work[-1] * shares / threads, side="right"),
            mode_cuts=len(modes) * shares // threads,
            scratch=_aligned((threads, scratch_rows, WIDTH), dtype),
            sums=np.zeros((threads, cell.batch), SUMS),
        )
        self._kernel, self._dF = kernel(self._arrays), _aligned((9, count), dtype)
        self.polarisation = self._arrays.T.reshape(3, 3, cell.batch, -1).transpose(2, 1, 0, 3)
        # Records are copied and added much more quickly as plain numbers.
        self._given, self._controls = self.controls.view(float), self._arrays.controls.view(dtype)
        self._sums = self._arrays.sums.view(float)
        # A voxel counts once in the sums, though it may be repeated to fill up its block.
        self._arrays.state[self._place[0], at.WEIGHT, self._place[1]] = 1

    @override
    def own_array(self, values: np.ndarray) -> np.ndarray:
        return values.astype(self._dtype, copy=False)

    @override
    def predict(self) -> np.ndarray:
        return self._stage(at.PREDICT)

    @override
    def iterate(self) -> np.ndarray:
        d = len(self._shape)
        spectrum = self._transform.forward(self._arrays.T[: 3 * d])
        self._run(at.GREEN, spectrum)
        dF = self._transform.backward(spectrum)
        if d == 3:
            self._dF = dF
        else:
            self._dF[:6] = dF
        return self._stage(at.ITERATE)

    @override
    def commit(self) -> np.ndarray:
        return self._stage(at.COMMIT)

    @override
    def get(self, name: str) -> np.ndarray:
        state, (block, lane) = self._arrays.state, self._place
        if name in _ROWS:
            state = state[:, self._rows(name)]
        else:
            state = np.zeros((len(state), self._n_systems, WIDTH), self._dtype)
            for blocks, rows in self._variable_rows(name):
                state[blocks, : len(rows)] = self._arrays.state[blocks[:, None], rows]
        values = np.empty((len(block), state.shape[1]), self._dtype)

        def copy(i: int) -> None:
            part = slice(*(len(block) * k // self._threads for k in (i, i + 1)))
            values[part] = state[block[part], :, lane[part]]

        self._in_threads(copy)
        return values.reshape(len(block), *self.shapes[name])

    @override
    def set(self, name: str, values: np.ndarray) -> None:
        values = values.reshape(len(values), -1).astype(self._dtype, copy=False)
        arrays = self._arrays
        if name not in _ROWS:
            for blocks, rows in self._variable_rows(name):
                own = values[arrays.voxels[blocks], : len(rows)]
                arrays.state[blocks[:, None], rows] = own.swapaxes(1, 2)
            return

        def fill(i: int) -> None:
            part = slice(*arrays.block_cuts[i : i + 2])
            arrays.state[part, self._rows(name)] = values[arrays.voxels[part]].swapaxes(1, 2)

        self._in_threads(fill)

    def _rows(self, name: str) -> slice:
        return slice(_ROWS[name], _ROWS[name] + math.prod(self.shapes[name]))

    def _variable_rows(self, name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each phase that has the variable, or its change: the blocks, and the rows in them."""
        phases = zip(self._blocks_of, self._systems_of, self.variables, strict=True)
        for blocks, n, variables in phases:
            for slot, variable in enumerate(variables):
                if name in (variable, f"d_{variable}"):
                    triple, place = np.divmod(np.arange(n), 3)
                    first = at.TRIPLES + (at.XI if name == variable else at.D_XI)
                    yield blocks, first + (slot * -(-n // 3) + triple) * at.TRIPLE_ROWS + place

    def _stage(self, stage: int) -> np.ndarray:
        self._sums.fill(0)
        self._run(stage, self._dF)
        return self._sums.sum(0).view(SUMS)

    def _run(self, stage: int, field: np.ndarray) -> None:
        self._controls[:], argument = self._given, described(field)
        self._in_threads(lambda thread: self._kernel(stage, thread, argument))

    def _in_threads(self, part: Callable[[int], None]) -> None:
        others = [self._pool.submit(part, i) for i in range(1, self._threads)] if self._pool else []
        part(0)
        for other in others:
            other.result()


def _modes(n: np.ndarray, batch: int) -> tuple[np.ndarray, np.ndarray]:
    """The blocks of numbers in all cells' spectra, and k/|k| in one cell's."""
    n = n.reshape(3, -1)
    modes = into_blocks(np.zeros(n.shape[1], dtype=np.int64))[0]
    in_each_cell = modes + n.shape[1] * np.arange(batch)[:, None, None]
    return in_each_cell.reshape(-1, WIDTH), n[:, modes].swapaxes(0, 1)


def _thread_count() -> int:
    """As many as torch uses, or would use if it were imported."""
    if torch := sys.modules.get("torch"):
        return torch.get_num_threads()
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    return min(int(wanted), cores) if wanted.isdecimal() else cores


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 64, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)
