"""The HDF5 cache of solved samples.

Each set of parameters has a folder, named by their hash, of shards with a fixed number of samples.
A shard appears whole or not at all, so generation can be killed, continued, and shared among ranks
or runs. Two writers of one shard write the same samples.
"""

import hashlib
import io
import json
import os
from collections import OrderedDict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from lightning_pefno.errors import InputError
from lightning_pefno.support.atomic import local_path, write_atomically

from .samples import Samples

FORMAT_VERSION = 1
_OPEN_FILES = 40
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


class Cache:
    """The shards of one set of parameters.

    Args:
        root: The folder of all caches.
        parameters: Everything on which a sample depends, other than its split and index.
        shard_size: Samples in a file.
    """

    def __init__(self, root: str, parameters: dict[str, Any], shard_size: int) -> None:
        self.parameters = json.dumps(parameters | {"shard_size": shard_size}, sort_keys=True)
        key = hashlib.sha256(f"{FORMAT_VERSION} {self.parameters}".encode()).hexdigest()[:16]
        self.folder, self.shard_size = local_path(root).expanduser() / key, shard_size
        self._open: OrderedDict[tuple[Path, int], dict[str, Any]] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": OrderedDict()}

    def variant(self, more: dict[str, Any], shard_size: int | None = None) -> "Cache":
        """The cache beside this one whose samples depend on ``more`` as well."""
        parameters = json.loads(self.parameters) | more
        return Cache(str(self.folder.parent), parameters, shard_size or self.shard_size)

    def path(self, split: str, shard: int) -> Path:
        """Where a shard is kept."""
        return self.folder / f"{split}-{shard:05d}.h5"

    def write(self, split: str, shard: int, samples: Samples) -> None:
        """Store a shard, with a checksum on each field."""
        image = io.BytesIO()  # HDF5 cannot close a file on a full disk, so it never meets one
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            file.attrs.update(self._attributes(split, shard))
            for key, tensor in samples.items():
                values = tensor.numpy()
                chunk = (1, 1, 1, *values.shape[3:]) if key == "P" else (1, *values.shape[1:])
                stored = file.create_dataset(
                    key, values.shape, values.dtype, chunks=chunk, fletcher32=True
                )
                if key == "P":  # a component that vanishes takes no space
                    for i, j in np.argwhere(tensor.movedim(0, 2).flatten(2).any(2).numpy()):
                        stored[:, i, j] = values[:, i, j]
                else:
                    stored[...] = values
        write_atomically(self.path(split, shard), image.getbuffer())

    def is_whole(self, split: str, shard: int, field: str = "P") -> bool:
        """Whether the shard exists, is the right one, has that field, and passes its checksums."""
        try:
            with h5py.File(self.path(split, shard), locking=False) as file:
                attributes = self._attributes(split, shard).items()
                return (
                    all(file.attrs[key] == value for key, value in attributes)
                    and field in file
                    and all(len(file[key][...]) == self.shard_size for key in file)
                )
        except _DAMAGE:
            return False

    def read(self, split: str, index: int) -> Samples:
        """One sample. Few files are open at a time, so memory does not grow with the data."""
        shard, row = divmod(index, self.shard_size)
        path = self.path(split, shard)
        key = path, os.getpid()  # a forked worker must not use its parent's handles
        try:
            if key not in self._open:
                self._open[key] = dict(h5py.File(path, locking=False, rdcc_nbytes=0))
                if len(self._open) > _OPEN_FILES:
                    self._open.popitem(last=False)
            fields = self._open[key].items()
            return {name: torch.from_numpy(field[row : row + 1]) for name, field in fields}
        except _DAMAGE as error:
            raise InputError(
                f"the cache file {path} is missing or damaged; run again to have it remade"
            ) from error

    def _attributes(self, split: str, shard: int) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "parameters": np.bytes_(self.parameters),
            "split": np.bytes_(split),
            "first_index": shard * self.shard_size,
        }
