"""Writing VTK image data (.vti), in the compressed inline form that DAMASK's solver also reads."""

import base64
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...crystal.rotations import rotation_matrices
from ...support.atomic import atomic_path
from ..problem import Problem
from ..result import Result
from .npz import FORMAT_VERSION

_BLOCK_BYTES = 2**20
_TYPES = {"f": "Float", "i": "Int"}
_CONVENTION = "orientation maps crystal to sample, and is the transpose of DAMASK's matrix"

Fields = Iterable[tuple[str, NDArray[Any]]]


def write_vti(path: Path, result: Result) -> None:
    """Write the stresses and all other fields as cell data."""
    facts = {"format_version": FORMAT_VERSION} | result.facts()
    if result.curve is not None:
        facts["time"] = result.curve.time[-1]
    if "orientation_final" in result.fields:
        facts["orientation_convention"] = _CONVENTION
    write_cell_data(path, result.problem, _fields(result), facts)


def write_cell_data(
    path: Path, problem: Problem, fields: Fields, facts: dict[str, Any] | None = None
) -> None:
    """Write fields of shape (*grid) or (3, 3, *grid). A 2D grid becomes one layer of voxels."""
    spacing = np.divide(problem.size, problem.shape).tolist()
    extent = " ".join(f"0 {n}" for n in (*problem.shape, 1)[:3])
    origin, steps = (" ".join(map(repr, x[:3])) for x in (problem.frame.origin, spacing * 2))
    head = (
        '<?xml version="1.0"?>\n<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt32" compressor="vtkZLibDataCompressor">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{steps}">\n'
        f"<FieldData>\n{''.join(_fact(*fact) for fact in (facts or {}).items())}</FieldData>\n"
        f'<Piece Extent="{extent}">\n<CellData>\n'
    )
    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        stream.write(head.encode())
        for name, field in fields:
            stream.writelines(_array(name, field, len(problem.shape)))
        stream.write(b"</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def _fields(result: Result) -> Iterator[tuple[str, NDArray[Any]]]:
    yield "von_mises", result.von_mises
    yield "cauchy", result.cauchy()
    for name, values in result.arrays().items():
        if name == "orientation_final":  # ParaView has no quaternions
            matrices = rotation_matrices(np.moveaxis(values, 0, -1)).astype(np.float32)
            yield "orientation", np.moveaxis(matrices, (-2, -1), (0, 1))
        else:
            yield name, values.astype(np.int8) if values.dtype == bool else values


def _fact(name: str, value: str | list[str] | float) -> str:
    value = "\n".join(value) if isinstance(value, list) else value
    if isinstance(value, str):
        tag, kind, text = "Array", "String", " ".join(map(str, [*value.encode(), 0]))
    else:
        tag, kind, text = "DataArray", "Float64", repr(float(value))
    return f'<{tag} type="{kind}" Name="{name}" NumberOfTuples="1" format="ascii">{text}</{tag}>\n'


def _array(name: str, field: NDArray[Any], ndim: int) -> Iterator[bytes]:
    """VTK runs through the components of a voxel row by row, and then through x₁ first."""
    components = ""
    if field.ndim > ndim:
        field = field.swapaxes(0, 1)
        components = ' NumberOfComponents="9"' + "".join(
            f' ComponentName{k}="{k // 3 + 1}{k % 3 + 1}"' for k in range(9)
        )
    data = np.ascontiguousarray(field.T, field.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    starts = range(0, data.size, _BLOCK_BYTES)
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES].data, 1) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, data.size % _BLOCK_BYTES, *map(len, blocks)]
    del data
    kind = f"{_TYPES[field.dtype.kind]}{8 * field.dtype.itemsize}"
    yield f'<DataArray type="{kind}" Name="{name}"{components} format="binary">\n'.encode()
    yield base64.b64encode(np.array(header, "<u4").tobytes())
    rest = b""
    for block in blocks:  # base64 continues only after a multiple of three bytes
        rest += block
        whole = len(rest) // 3 * 3
        yield base64.b64encode(rest[:whole])
        rest = rest[whole:]
    yield base64.b64encode(rest) + b"\n</DataArray>\n"
