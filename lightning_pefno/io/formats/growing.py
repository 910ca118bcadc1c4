"""An HDF5 file that grows, and is readable whenever its writer is killed.

HDF5 updates the index of a group in several writes, so a kill between them ruins the file, and a
result is too large to be copied for each addition. But a reader starts from the superblock, which
takes one small write. While the root group changes, the superblock points to a copy of its links.
"""

import io
import os
import struct
import sys
from pathlib import Path
from typing import Any

import h5py

from ...errors import InputError, PefnoError

#: The oldest format has no checksums, and a write within a page is whole.
_OPTIONS = {"libver": "earliest", "alignment_threshold": 4096, "alignment_interval": 4096}
#: A superblock of version 0: how it starts, its length, and where it describes the root group.
_SIGNATURE, _LENGTH, _ROOT = b"\x89HDF\r\n\x1a\n\0", 96, 64


def new_file(path: Path) -> h5py.File:
    """Make a file that can later be opened as a `GrowingFile`."""
    return h5py.File(path, "w", track_order=True, **_OPTIONS)


class GrowingFile:
    """Entries of the root group are added or removed, and readers see that after `commit`."""

    def __init__(self, path: Path) -> None:
        self._path, self._disk = path, _Disk(path, "r+")
        self._file: h5py.File | None = None
        self._frozen: h5py.Group | None = None
        try:
            if self._disk.read(len(_SIGNATURE)) != _SIGNATURE:
                raise InputError(f"{path} was rewritten by another program, and cannot be extended")
            _keep_writers_out(self._disk, path)
        except PefnoError:
            self._disk.close()
            raise

    def root(self) -> h5py.File:
        """The root group, to be changed. What lies inside its old entries must stay as it is."""
        if self._file is None:
            self._file = file = h5py.File(self._disk, "r+", **_OPTIONS)
            self._frozen = frozen = file.create_group(None, track_order=True)
            frozen.attrs.update(file.attrs)
            for name in file.id:
                frozen.id.links.create_hard(name, file.id, name)
            self._publish(h5py.h5o.get_info(frozen.id).addr)
        return self._file

    def commit(self) -> None:
        """Make all changes at once."""
        if self._file is not None:
            self._publish()
            self._drop()

    def close(self) -> None:
        """Whatever has not been committed is dropped."""
        self._drop()
        self._disk.close()

    def _publish(self, root: int | None = None) -> None:
        assert self._file is not None
        self._file.flush()
        if (error := self._disk.error) is not None:
            kept = "It is readable, and holds what was written before"
            raise PefnoError(f"cannot write {self._path}: {error.strerror}. {kept}") from error
        superblock = self._disk.superblock
        if root is not None:
            superblock = superblock[:_ROOT] + struct.pack("<Q24x", root)
        self._disk.write_superblock(superblock)

    def _drop(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = self._frozen = None


class _Disk(io.FileIO):
    """Holds the superblock back, never shrinks, and keeps errors from the HDF5 library."""

    superblock = b""
    error: OSError | None = None

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        if self.tell() < _LENGTH:
            self.superblock = bytes(content)
            return len(content)
        done = 0
        while done < len(content) and self.error is None:
            try:
                done += super().write(content[done:])
            except OSError as error:
                self.error = error
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        if size is not None and size > os.fstat(self.fileno()).st_size:
            self.seek(size - 1)
            self.write(b"\0")
        return size or 0

    def write_superblock(self, superblock: bytes) -> None:
        """Only once all that it points to is on the disk."""
        assert len(superblock) == _LENGTH
        os.fsync(self.fileno())
        self.seek(0)
        super().write(superblock)


def _keep_writers_out(disk: _Disk, path: Path) -> None:
    """Hold the lock of an HDF5 reader, where the file system has locks."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(disk, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(disk, fcntl.LOCK_SH)
        except BlockingIOError as error:
            raise PefnoError(f"{path} is open in another program") from error
        except OSError:
            pass
