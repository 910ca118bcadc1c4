"""Label images and micrographs: x₁ runs along a row, x₂ down the rows, x₃ through the pages."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from ...crystal.checks import Integers
from ...errors import InputError
from ..microstructure import Frame, GrainMap, Phase, as_labels, compact, regions
from ..parsing.guards import MAX_VOXELS, check_grid, decoding
from ..reading import Reading

DARK, BRIGHT = 0, 255

_FORMATS = ["PNG", "TIFF", "BMP", "JPEG", "GIF"]
_FEW_VALUES = 8
_SAMPLE = np.s_[:1024, :1024]


def read_image(path: Path, reading: Reading) -> GrainMap:
    """Label pixels by grey value, palette index or colour (0xRRGGBB).

    In an image of two tones, the tones are phases and each connected region is a grain.
    The ``threshold`` is the grey value above which a pixel is `BRIGHT`, and otherwise `DARK`;
    "none" to keep the labels; or "auto" to cut only a micrograph, at Otsu's threshold.
    """
    threshold, notes = reading.threshold, reading.notes
    with decoding("image"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about metadata, and about sizes that check_grid judges
        with _open(path) as image:
            check_grid((*image.size, getattr(image, "n_frames", 1)))
            pages = [_page(page) for page in ImageSequence.Iterator(image)]
        labels, grey = (np.stack(arrays, axis=-1) for arrays in zip(*pages, strict=True))
    if threshold == "auto" and _is_micrograph(labels[..., 0][_SAMPLE]):
        threshold = _otsu(grey)
    if not isinstance(threshold, str):
        labels = np.where(grey > threshold, BRIGHT, DARK)
        notes.append(
            f"the image was cut into two tones at grey value {threshold:g}: label {DARK} is dark "
            f"({np.mean(labels == DARK):.1%}) and {BRIGHT} is bright; see --threshold"
        )
    labels = as_labels(labels[..., 0] if len(pages) == 1 else labels, "the image")
    frame, (tones, index) = Frame(is_picture=True), compact(labels)
    if len(tones) != 2:
        return GrainMap(labels, frame)
    brightness = [grey.ravel()[(index == tone).argmax()] for tone in (0, 1)]
    dark, bright = tones[np.argsort(brightness)].tolist()
    phases = {dark: Phase("dark"), bright: Phase("bright")}
    return GrainMap(regions(labels), frame, None, labels, phases, numbered=False)


def _open(path: Path) -> Image.Image:
    try:
        return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError as error:  # Pillow's own limit is above ours
        raise InputError(f"the image is over the limit of {MAX_VOXELS:,} pixels") from error


def _page(page: Image.Image) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the labels and the grey values of one page, each (columns, rows)."""
    page = ImageOps.exif_transpose(page)
    if page.mode in ("L", "F") or page.mode.startswith("I"):
        values = np.asarray(page).T
        if not np.isfinite(values).all():
            raise InputError("the image holds values that are not finite")
        return values, values
    grey = np.asarray(page.convert("L")).T
    red, green, blue = np.asarray(page.convert("RGB")).astype(np.int32).T
    if (red == green).all() and (red == blue).all():
        return red, grey
    return np.asarray(page).T if page.mode == "P" else red << 16 | green << 8 | blue, grey


def _is_micrograph(values: NDArray[Any]) -> bool:
    """Tell shades from labels: there are many, and most of them lie scattered in specks."""
    count = np.unique(values).size
    if count <= _FEW_VALUES:
        return False
    areas: Integers = np.bincount(regions(values).ravel())
    return bool(areas.size > 3 * count and np.median(areas) <= 2)


def _otsu(grey: NDArray[Any]) -> float:
    """Return the cut with the largest variance between the two sides."""
    values, counts = np.unique(grey, return_counts=True)
    below = np.cumsum(counts / grey.size)[:-1]
    moment = np.cumsum(counts / grey.size * (values - grey.mean()))[:-1]
    return float(values[np.argmax(moment**2 / (below * (1 - below))) if below.size else 0])
