"""The arrays that the kernel works on, and its threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.fft
import torch
from typing_extensions import override

from ..cell import PlasticCell
from ..engine import N_CONTROLS, N_SUMS, STATE, Engine
from . import layout as at
from .compiled import kernels
from .tables import into_blocks, materials
from .vectors import WIDTH

#: With fewer voxels than this for each, a further thread costs more than it saves.
_VOXELS_PER_THREAD = 8192
_ROWS = {name: getattr(at, name.upper()) for name in STATE}


class KernelEngine(Engine):
    """The built-in laws on a CPU, with as many threads as torch uses."""

    def __init__(self, cell: PlasticCell, dtype: np.dtype[Any]) -> None:
        self._run_blocks, self._run_modes = kernels(dtype)
        self.controls, self._dtype = np.zeros((cell.batch, N_CONTROLS)), dtype
        self._n_systems, count = cell.n_systems, len(cell.rows)
        table, kinds, of_row = materials(cell)
        keys = (
            np.repeat(np.arange(cell.batch), count // cell.batch) * len(table) + of_row[cell.rows]
        )
        self._voxels, place = into_blocks(keys)
        self._place = np.divmod(place, WIDTH)
        own, material = np.divmod(keys[self._voxels[:, 0]], len(table))
        self._blocks = np.column_stack([own, material, kinds[material]])
        self._materials = table.astype(dtype)
        triples = -(-cell.n_systems // 3)
        rows = at.TRIPLES + triples * at.TRIPLE_ROWS
        self._state = _aligned((len(own), rows, WIDTH), dtype)
        self._T, self._dF = _aligned((9, count), dtype), _aligned((9, count), dtype)

        self._threads = max(1, min(torch.get_num_threads(), count // _VOXELS_PER_THREAD))
        self._pool = ThreadPoolExecutor(self._threads - 1) if self._threads > 1 else None
        self._scratch = _aligned((self._threads, triples * at.SCRATCH_ROWS, WIDTH), dtype)
        work = np.cumsum(2 + self._blocks[:, at.N_TRIPLES])
        shares = work[-1] * np.arange(self._threads + 1) / self._threads
        self._cuts = np.searchsorted(work, shares, side="right").tolist()
        counted = self._voxels != self._voxels[:, :1]  # all but the repeats that fill up a block
        counted[:, 0] = True
        self._fill(slice(at.WEIGHT, at.WEIGHT + 1), lambda part: counted[part, None])

        grid = cell.grid
        self._shape = grid.shape[:2] if grid.shape[2:] == (1,) else grid.shape
        n = grid.symbols(torch.empty(0, dtype=torch.float64)).n.numpy()
        if len(self._shape) < grid.ndim:
            n = n[:, :, : grid.shape[1] // 2 + 1]
        n = n.reshape(3, -1)
        modes = into_blocks(np.zeros(n.shape[1], dtype=np.int64))[0]
        self._directions = np.ascontiguousarray(n[:, modes].swapaxes(0, 1), dtype)
        self._modes = (modes + n.shape[1] * np.arange(cell.batch)[:, None, None]).reshape(-1, WIDTH)

    @property
    @override
    def polarisation(self) -> torch.Tensor:
        return torch.from_numpy(self._T).view(3, 3, len(self.controls), -1).permute(2, 1, 0, 3)

    @override
    def predict(self) -> np.ndarray:
        return self._stage(at.PREDICT)

    @override
    def iterate(self) -> np.ndarray:
        d, controls = len(self._shape), self.controls.astype(self._dtype)
        axes, threads = tuple(range(-d, 0)), self._threads
        T = self._T[: 3 * d].reshape(3 * d, -1, *self._shape)
        spectrum = scipy.fft.rfftn(T, axes=axes, workers=threads)
        arrays = self._modes, self._directions, controls, spectrum.view(T.dtype).reshape(3 * d, -1)
        cuts = [len(self._modes) * i // threads for i in range(threads + 1)]
        self._in_threads(lambda i: self._run_modes((*cuts[i : i + 2], *arrays)))
        # In two calls, since one would copy the spectrum.
        spectrum = scipy.fft.ifftn(spectrum, axes=axes[:-1], overwrite_x=True, workers=threads)
        dF = scipy.fft.irfft(spectrum, self._shape[-1], workers=threads).reshape(3 * d, -1)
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
        state, (block, lane) = self._state[:, self._rows(name)], self._place
        values = np.empty((len(block), state.shape[1]), self._dtype)

        def copy(i: int) -> None:
            part = slice(*(len(block) * k // self._threads for k in (i, i + 1)))
            values[part] = state[block[part], :, lane[part]]

        self._in_threads(copy)
        return values.reshape(len(block), *STATE[name])

    @override
    def set(self, name: str, values: np.ndarray) -> None:
        values = values.reshape(len(values), -1).astype(self._dtype, copy=False)
        self._fill(self._rows(name), lambda part: values[self._voxels[part]].swapaxes(1, 2))

    def _fill(self, rows: slice | np.ndarray, values: Callable[[slice], np.ndarray]) -> None:
        def fill(i: int) -> None:
            part = slice(*self._cuts[i : i + 2])
            self._state[part, rows] = values(part)

        self._in_threads(fill)

    def _rows(self, name: str) -> slice | np.ndarray:
        if STATE[name] != (-1,):
            return slice(_ROWS[name], _ROWS[name] + math.prod(STATE[name]))
        triple, place = np.divmod(np.arange(self._n_systems), 3)
        return at.TRIPLES + triple * at.TRIPLE_ROWS + _ROWS[name] + place

    def _stage(self, stage: int) -> np.ndarray:
        controls = self.controls.astype(self._dtype)
        sums = np.zeros((self._threads, len(controls), N_SUMS))
        arrays = (
            self._blocks,
            self._voxels,
            self._state,
            self._materials,
            controls,
            self._T,
            self._dF,
        )

        def part(i: int) -> None:
            self._run_blocks((stage, *self._cuts[i : i + 2], *arrays, self._scratch[i], sums[i]))

        self._in_threads(part)
        return sums.sum(0) if self._pool else sums[0]

    def _in_threads(self, part: Callable[[int], None]) -> None:
        others = [self._pool.submit(part, i) for i in range(1, self._threads)] if self._pool else []
        part(0)
        for other in others:
            other.result()


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 64, dtype)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)
