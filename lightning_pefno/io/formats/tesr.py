"""Neper's raster tessellations (.tesr), of the formats 2.0 and later, as text or binary."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...crystal.checks import Floats
from ...crystal.rotations import as_unit, from_euler, from_matrices, rotation_matrices
from ...errors import InputError
from ..conventions import NEPER, OLD_NEPER
from ..microstructure import GrainMap, Phase, as_labels, frame_of, from_zyx
from ..orientations import UNINDEXED, orientation_map
from ..parsing.guards import MAX_GRID_FILE_BYTES, check_file, check_grid, decoding, quoted
from ..parsing.text import decode
from ..phases import describe_phase
from ..reading import Reading

_TYPES = {"binary8": "u1", "binary16": "<u2", "binary16_big": ">u2"}
_TYPES |= {"binary32": "<u4", "binary32_big": ">u4"}
_WIDTHS = {"rodrigues": 3, "euler-bunge": 3, "quaternion": 4, "axis-angle": 4, "rotmat": 9}
_OLD_NAMES = {"r": "rodrigues", "e": "euler-bunge", "q": "quaternion", "rtheta": "axis-angle"}
_WORD = re.compile(rb"\s*(\S+)")


class _Stream:
    """The words of a file, between which there may be binary data."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        check_file(path, MAX_GRID_FILE_BYTES)
        self.folder, self.content, self.place = path.parent, path.read_bytes(), 0
        if not re.search(rb"\sbinary", self.content):
            self.content = decode(self.content, notes).encode()

    def word(self) -> str:
        if not (match := _WORD.match(self.content, self.place)):
            raise InputError("the file ends before ***end, so it is cut off")
        self.place = match.end()
        return match[1].decode(errors="replace").lower()

    def body(self) -> bytes:
        """All up to the next keyword."""
        start, end = self.place, self.content.find(b"*", self.place)
        self.place = len(self.content) if end < 0 else end
        return self.content[start : self.place]

    def values(self, form: str, count: int, binary_type: str = "") -> NDArray[Any]:
        """Read ``count`` numbers from here, or from the file that is named here."""
        named = re.compile(rb"\s*\*file\s+(\S+)").match(self.content, self.place)
        if named:
            self.place, other = named.end(), self.folder / named[1].decode()
            if not other.is_file():
                raise InputError(f"its data is in {quoted(named[1].decode())}, which is missing")
            check_file(other, MAX_GRID_FILE_BYTES)
        if form == "ascii":
            values = _numbers(other.read_bytes() if named else self.body())
        elif not (kind := binary_type or _TYPES.get(form)) or not form.startswith("binary"):
            raise InputError(f"{quoted(form)} is not one of Neper's data formats")
        elif named:
            values = np.fromfile(other, kind)
        else:
            start = self.content.index(b"\n", self.place) + 1
            values = np.frombuffer(self.content, kind, count, start)
            self.place = start + values.nbytes
        if values.size != count:
            raise InputError(f"expected {count:,} values, but found {values.size:,}")
        return values


def read_tesr(path: Path, reading: Reading) -> GrainMap:
    """Read the cells, their groups as phases, and the orientations of the cells or the voxels.

    Cell 0 is empty space, and becomes the phase ``void``.
    """
    with decoding("raster tessellation"):
        stream = _Stream(path, reading.notes)
        if [stream.word(), stream.word()] != ["***tesr", "**format"]:
            raise InputError("a raster tessellation of Neper begins with ***tesr and **format")
        version = tuple(map(int, stream.word().split(".")))
        if not (2, 0) <= version < (3,):
            raise InputError("only the formats 2.x are read; convert it with neper -T -loadtesr")
        program = OLD_NEPER if version < (2, 2) else NEPER
        return _grain_map(_sections(stream, version, reading.notes), program)


def _sections(stream: _Stream, version: tuple[int, ...], notes: list[str]) -> dict[str, Any]:
    shared_form = stream.word() if version == (2, 0) else ""
    found: dict[str, Any] = {}
    while (key := stream.word()) != "***end":
        voxels = math.prod(found.get("counts", (0,)))
        if key == "**general":
            ndim, *numbers = _numbers(stream.body()).tolist()
            if ndim not in (2, 3) or len(numbers) != 2 * ndim:
                raise InputError("**general needs 2 or 3 axes, each with a count and a voxel size")
            counts, spacing = np.reshape(numbers, (2, -1)).tolist()
            found["counts"], found["spacing"] = (*map(int, counts), 1)[:3], (spacing * 2)[:3]
            check_grid(found["counts"])
        elif key == "**data":
            found[key] = stream.values(shared_form or stream.word(), voxels)
        elif key == "**oridef":
            found[key] = stream.values(shared_form or stream.word(), voxels, "u1")
        elif key in ("*ori", "**oridata"):
            kind, inverse = _descriptor(stream.word(), version, key, notes)
            if key == "*ori":
                values = _numbers(stream.body())
            else:
                values = stream.values(shared_form or stream.word(), voxels * _WIDTHS[kind], "<f8")
            found[key] = kind, inverse, values.reshape(-1, _WIDTHS[kind])
        else:
            found[key] = stream.body()
    if "counts" not in found or not found.keys() & {"**data", "**oridata"}:
        raise InputError("it needs the section **general, and **data or **oridata")
    return found


def _descriptor(
    word: str, version: tuple[int, ...], key: str, notes: list[str]
) -> tuple[str, bool]:
    """Return the kind of numbers, and whether they give the inverse of Bunge's rotation.

    Neper 4.10, with format 2.2, exchanged the words: Bunge's was ``active``, and is ``passive``.
    An older file is read as the Neper that wrote it read it (neut_tesr_fscanf3.c of 2021).
    """
    kind, _, convention = word.partition(":")
    kind, old = _OLD_NAMES.get(kind, kind), version < (2, 2)
    if kind not in _WIDTHS or convention not in ("", "active", "passive"):
        raise InputError(f"orientations as {quoted(word)} are not read; use {', '.join(_WIDTHS)}")
    if old and convention == "passive" and key == "**oridata":
        raise InputError(  # that Neper inverted them twice, against its own manual
            f"before format 2.2, {quoted(word)} under **oridata may mean Bunge's rotation or its "
            f"inverse; write {kind} alone if these are Bunge's orientations"
        )
    if old and convention == "active" and key == "**oridata":
        notes.append(
            "before format 2.2, active means Bunge's rotation, as read; Neper 4.10 and later may "
            "take the inverse from this file"
        )
    if old and convention == "passive":
        notes.append("before format 2.2, passive means the inverse of Bunge's rotation, as read")
    return kind, convention == ("passive" if old else "active")


def _quaternions(kind: str, inverse: bool, values: Floats) -> Floats:
    if kind == "euler-bunge":
        q = from_euler(np.radians(values))
    elif kind == "rodrigues":
        q = np.insert(values, 0, 1, axis=1)
        q /= np.linalg.norm(q, axis=1, keepdims=True)
    elif kind == "axis-angle":
        half = np.radians(values[:, 3:]) / 2
        q = as_unit(np.hstack([np.cos(half), np.sin(half) * values[:, :3]]))
    elif kind == "rotmat":  # Bunge's matrix takes sample to crystal
        R = values.reshape(-1, 3, 3).swapaxes(1, 2)
        if not np.allclose(rotation_matrices(q := from_matrices(R)), R, atol=0.01):
            raise InputError("an orientation's matrix is not a rotation")
    else:
        q = as_unit(values)
    return q * [1, -1, -1, -1] if inverse else q


def _grain_map(found: dict[str, Any], program: str) -> GrainMap:
    counts = found["counts"]
    origin = (*_numbers(found.get("*origin", b"")), 0, 0, 0)[:3]
    frame = frame_of(counts, found["spacing"], origin)
    cells = as_labels(from_zyx(found.get("**data", np.ones(math.prod(counts))), counts), "**data")

    def of_voxels(key: str, values: NDArray[Any], in_void: Any) -> NDArray[Any]:
        if cells.min() < 0 or cells.max() > len(values):
            raise InputError(f"**data has cell {cells.max()}, but {key} has {len(values)} entries")
        return np.insert(values, 0, in_void, axis=0)[cells]

    ids, groups = (
        of_voxels(key, _numbers(found[key]).astype(np.int64), 0) if key in found else default
        for key, default in (("*id", cells), ("*group", np.minimum(cells, 1)))
    )
    solid = describe_phase(program, "", found.get("*crysym", b"").decode(errors="replace"))
    phases = dict.fromkeys(np.unique(groups).tolist(), solid)
    if not cells.all():
        phases[0] = Phase("void")
    if "**oridata" in found:
        kind, inverse, values = found["**oridata"]
        known = (found.get("**oridef", 1) != 0) & (cells.ravel("F") != 0)
        q = np.tile([1.0, 0, 0, 0], (len(values), 1))
        q[known] = _quaternions(kind, inverse, values[known])
        q, groups = from_zyx(q, counts), np.where(from_zyx(known, counts), groups, UNINDEXED)
        groups[cells == 0] = 0
    elif "*ori" in found:
        q = of_voxels("*ori", _quaternions(*found["*ori"]), [1, 0, 0, 0])
    else:
        return GrainMap(ids, frame, None, groups, phases)
    if "**data" not in found:  # a scan, whose grains are yet to be found
        return orientation_map(q, groups, phases, replace(frame, is_picture=True))
    return orientation_map(q, groups, phases, frame, ids)


def _numbers(text: bytes) -> Floats:
    values = np.array(text.replace(b",", b".").split(), dtype=np.float64)
    if not np.isfinite(values).all():
        raise InputError("it holds a number that is not finite")
    return values
