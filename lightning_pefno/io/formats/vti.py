"""Reading VTK image data (.vti) in its ASCII, inline and appended forms, compressed or not."""

import base64
import lzma
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..microstructure import GrainMap, as_labels, frame_of, from_zyx
from ..parsing.guards import MAX_GRID_FILE_BYTES, check_file, check_grid, decoding, listed, quoted
from ..parsing.text import decode, parse_number, plain_key
from ..reading import Reading

_LABEL_NAMES = ("material", "grainids", "featureids", "grainid", "grain", "labels", "label", "spin")
_APPENDED = re.compile(rb"<AppendedData[^>]{0,200}encoding=[\"']raw[\"'][^>]{0,200}>\s*_")


def read_vti(path: Path, reading: Reading) -> GrainMap:
    """Read the grain labels of a file."""
    check_file(path, MAX_GRID_FILE_BYTES)
    return parse_vti(path.read_bytes(), reading.notes)


def parse_vti(content: bytes, notes: list[str]) -> GrainMap:
    """Read the array ``material``, one of a similar name, or the only integer array."""
    with decoding("VTK image file"):
        root, raw = _parse_xml(content, notes)
        image = root.find("ImageData")
        if image is None or len(image.findall("Piece")) != 1:
            raise InputError("expected VTK ImageData in one piece")
        if _numbers(image, "Direction", "1 0 0 0 1 0 0 0 1").tolist() != np.eye(3).ravel().tolist():
            raise InputError("the image is rotated or flipped (Direction); resample it first")
        array = _label_array(image, notes)
        low, high = _numbers(image, "WholeExtent", "0 0 0 0 0 0", required=True).reshape(3, 2).T
        on_points = array not in image.findall("Piece/CellData/DataArray")
        counts = tuple(int(n) + 1 if on_points or n == 0 else int(n) for n in high - low)
        check_grid(counts)
        spacing = _numbers(image, "Spacing", "1 1 1")
        unit = "m" if array.get("Name") == "material" else ""  # as DAMASK has it
        frame = frame_of(counts, spacing, _numbers(image, "Origin", "0 0 0") + low * spacing, unit)
        values = _values(root, array, raw, math.prod(counts))
    return GrainMap(as_labels(from_zyx(values, counts), array.get("Name", "")), frame)


def _parse_xml(content: bytes, notes: list[str]) -> tuple[ElementTree.Element, memoryview | None]:
    """Return the XML, and the raw bytes that may be appended inside it."""
    raw = None
    if match := _APPENDED.search(content):
        content, raw = content[: match.start()] + b"</VTKFile>", memoryview(content)[match.end() :]
    text = decode(content, notes).strip()
    if "<!ENTITY" in text:
        raise InputError("XML entities are not allowed in a VTK file")
    return ElementTree.fromstring(text), raw


def _numbers(
    element: ElementTree.Element, name: str, default: str, required: bool = False
) -> NDArray[np.float64]:
    words = element.get(name, "" if required else default).split()
    if len(words) != len(default.split()):
        raise InputError(f"{name} must have {len(default.split())} numbers, not {len(words)}")
    return np.array([parse_number(word.replace(",", ".")) for word in words])


def _label_array(image: ElementTree.Element, notes: list[str]) -> ElementTree.Element:
    arrays = image.findall("Piece/CellData/DataArray") + image.findall("Piece/PointData/DataArray")
    scalars = [array for array in arrays if array.get("NumberOfComponents", "1").strip() == "1"]
    named = [a for name in _LABEL_NAMES for a in scalars if plain_key(a.get("Name", "")) == name]
    candidates = named[:1] or [array for array in scalars if "Int" in array.get("type", "")]
    others = [array.get("Name", "") for array in arrays if [array] != candidates]
    if len(candidates) != 1:
        raise InputError(f"no array is named 'material'; the file has {listed(others) or 'none'}")
    if others:
        notes.append(f"ignored arrays of the grid: {listed(others)}")
    return candidates[0]


def _values(
    root: ElementTree.Element, array: ElementTree.Element, raw: memoryview | None, count: int
) -> NDArray[Any]:
    """Decode ``count`` numbers."""
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype = _dtype(array.get("type", ""), order)
    text = (array.text or "") + "".join(child.tail or "" for child in array)
    if array.get("format") == "ascii":
        values = np.array(text.split(), dtype=np.float64)
    else:
        offset = int(array.get("offset", "0"))
        if array.get("format") != "appended":
            data = _from_base64(text)
        elif raw is None:
            data = _from_base64(root.findtext("AppendedData", "").strip()[1 + offset :])
        else:
            data = raw[offset:]
        header = _dtype(root.get("header_type", "UInt32"), order)
        payload = _unpack(data, header, root.get("compressor", ""), count * dtype.itemsize)
        values = np.frombuffer(payload, dtype)
    if values.size != count:
        raise InputError(f"the grid has {count:,} voxels, but its array {values.size:,} values")
    return values


def _dtype(name: str, order: str) -> np.dtype[Any]:
    if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
        raise InputError(f"{quoted(name)} is not a numeric type of VTK")
    return np.dtype(name.lower()).newbyteorder(">" if order == ">" else "<")


def _from_base64(text: str) -> memoryview:
    """Decode base64, of which VTK pads a header and its data separately."""
    runs = re.findall(r"[^=]+=*", "".join(text.split()))
    return memoryview(b"".join(base64.b64decode(run, validate=True) for run in runs))


def _unpack(data: memoryview, header: np.dtype[Any], compressor: str, expected: int) -> bytes:
    """Strip the header and decompress, never to more than the ``expected`` bytes."""
    if not compressor:
        (size,) = np.frombuffer(data, header, 1).tolist()
        return bytes(data[header.itemsize : header.itemsize + size])
    blocks, block_size, last_size = np.frombuffer(data, header, 3).tolist()
    sizes = np.frombuffer(data, header, blocks, 3 * header.itemsize).tolist()
    if (total := (blocks - 1) * block_size + (last_size or block_size)) != expected:
        raise InputError(f"the grid needs {expected:,} bytes, but its array holds {total:,}")
    decompress, start, payload = _decompressor(compressor), (3 + blocks) * header.itemsize, []
    for index, size in enumerate(sizes):
        wanted = min(block_size, expected - index * block_size)
        if wanted < 1:
            raise InputError("the header of the compressed array is damaged")
        payload.append(decompress(bytes(data[start : start + size]), wanted))
        start += size
    return b"".join(payload)


def _decompressor(name: str) -> Callable[[bytes, int], bytes]:
    if name == "vtkLZ4DataCompressor":
        return _decompress_lz4
    if name not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"unknown compressor {quoted(name)}")

    def decompress(block: bytes, size: int) -> bytes:
        stream = zlib.decompressobj() if "ZLib" in name else lzma.LZMADecompressor()
        content = stream.decompress(block, size + 1)
        if not stream.eof:  # only the end of the stream verifies its checksum
            raise InputError("a compressed block is damaged or cut off")
        return content

    return decompress


def _decompress_lz4(block: bytes, size: int) -> bytes:
    try:
        from vtkmodules.vtkIOCore import vtkLZ4DataCompressor
    except ImportError as error:
        raise InputError("LZ4 compression is read through VTK: pip install vtk") from error
    content = bytearray(size)
    compressor: Any = vtkLZ4DataCompressor()
    return bytes(content[: compressor.Uncompress(block, len(block), content, size)])
