"""A growing HDF5 file is readable after any of its writes."""

import errno
import mmap

import h5py
import numpy as np
import pytest

from lightning_pefno.errors import PefnoError
from lightning_pefno.io.formats import growing
from lightning_pefno.io.formats.growing import GrowingFile, new_file


def add(root, number):
    root.create_dataset(f"group_{number}/x", data=np.full(40, number)).attrs["text"] = str(number)


def numbers_in(path):
    with h5py.File(path, "r") as file:
        assert file.attrs["maker"] == "test"
        for name, group in file.items():
            assert name == f"group_{group['x'].attrs['text']}" == f"group_{group['x'][-1]}"
        return [int(name[6:]) for name in file]


@pytest.fixture
def path(tmp_path):
    with new_file(tmp_path / "growing.h5") as file:
        file.attrs["maker"] = "test"
        for number in range(7):
            add(file, number)
    return tmp_path / "growing.h5"


def test_a_kill_after_any_page_of_any_write_leaves_a_committed_state(path, monkeypatch):
    states = [path.read_bytes()]

    def watched(method):
        def call(*arguments):
            returned, before, after = method(*arguments), states[-1], path.read_bytes()
            for cut in range(mmap.PAGESIZE, len(after) + mmap.PAGESIZE, mmap.PAGESIZE):
                if (state := after[:cut] + before[cut:]) != states[-1]:
                    states.append(state)
            return returned

        return call

    for name in "write", "write_superblock":
        monkeypatch.setattr(growing._Disk, name, watched(getattr(growing._Disk, name)))
    file = GrowingFile(path)
    for number in range(7, 11):  # beyond eight links, a group's index changes its form
        add(file.root(), number)
    file.commit()
    del file.root()["group_3"]
    add(file.root(), 11)
    file.commit()
    add(file.root(), 12)
    file.close()
    monkeypatch.undo()
    seen, copy = {}, path.with_name("killed.h5")
    for state in states:
        copy.write_bytes(state)
        seen.setdefault(tuple(numbers_in(copy)), []).append(state)
    assert len(states) > 100
    assert list(seen) == [tuple(range(7)), tuple(range(11)), (0, 1, 2, *range(4, 12))]
    for numbers, alike in seen.items():  # and such a file can be extended, by us and by others
        copy.write_bytes(alike[-1])
        with h5py.File(copy, "a") as other:
            add(other, 20)
        add((file := GrowingFile(copy)).root(), 21)
        file.commit()
        file.close()
        assert numbers_in(copy) == [*numbers, 20, 21]


def test_a_full_disk_keeps_what_was_committed(path):
    resource = pytest.importorskip("resource")
    file, limits = GrowingFile(path), resource.getrlimit(resource.RLIMIT_FSIZE)
    add(file.root(), 7)
    file.commit()
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 10**6, limits[1]))
    try:
        file.root()["large"] = np.ones(10**6)
        with pytest.raises(PefnoError, match=r"cannot write .* It is readable") as caught:
            file.commit()
        file.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert numbers_in(path) == list(range(8))


def test_readers_may_look_in_and_writers_may_not(path):
    file = GrowingFile(path)
    add(file.root(), 7)
    assert numbers_in(path) == list(range(7))
    with pytest.raises(PefnoError, match="open in another program"):
        GrowingFile(path)
    file.close()
