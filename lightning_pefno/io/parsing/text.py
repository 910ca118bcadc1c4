"""Text as people save it: the one place that decodes files and reads typed numbers."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from .guards import check_file, quoted

PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/mm2": 1e6}

_MARKS = {  # UTF-32 comes first, because its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {
    "\r\r\n": "\n",
    "\r\n": "\n",
    "\r": "\n",
    "\u2212": "-",  # minus sign
    "\u00a0": " ",  # no-break spaces
    "\u202f": " ",
    "\u200b": "",  # zero-width space
    "\ufeff": "",  # byte-order mark
    "\x1a": "",  # the end-of-file mark of DOS
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 has two readings
_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_UNIT = re.compile(r"(.*?[\d.]) ?(%|°|[a-z/]+2?)?", re.IGNORECASE)


def read_text(path: Path, max_bytes: int, notes: list[str]) -> str:
    """Return a file's text, whatever its encoding and line ends."""
    check_file(path, max_bytes)
    return decode(path.read_bytes(), notes)


def decode(content: bytes, notes: list[str]) -> str:
    """Decode by the byte-order mark, or else as UTF-8, or else as Windows-1252 with a note."""
    encoding = _encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"the {encoding.upper()} text is damaged or cut off") from error
        text = content.decode("cp1252", errors="replace")
        notes.append("text that is not UTF-8 was read as Windows-1252, which may misspell names")
    for lookalike, plain in _LOOKALIKES.items():
        if lookalike[0] in text:  # a search for one character is much the quicker
            text = text.replace(lookalike, plain)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("this is not a text file; save a spreadsheet as CSV")
    return unicodedata.normalize("NFC", text)


def plain_key(name: str) -> str:
    """Reduce a name to lower-case letters and digits, so that its spellings compare equal."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    """Tell whether any of a table's cells can only be a number with a decimal comma."""
    return any(
        re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", cell, re.IGNORECASE)
        and not _ONE_GROUP.fullmatch(cell)
        for cell in cells
    )


def parse_number(value: object, decimal_comma: bool = False) -> float:
    """Read a finite number such as ``200e9``, ``0,3`` or ``1 200.5``.

    ``1,234`` is refused unless the table is known to use a decimal comma, and then ``1.234`` is.
    """
    if not isinstance(value, str):
        raise InputError(f"expected a number, but found {quoted(value)}")
    text = value.strip()
    if match := _ONE_GROUP.fullmatch(text):
        if (match[1] == ",") != decimal_comma:
            raise InputError(
                f"{quoted(text)} could be a fraction or thousands; "
                "use one decimal mark throughout, and no thousands separator"
            )
    elif match := _GROUPS.fullmatch(text):
        text = text.replace(match[1], "")
    text = text.replace(",", ".")
    if len(text) > 100 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"{quoted(value)} is not a finite number")
    return float(text)


def split_unit(text: str) -> tuple[str, str]:
    """Split ``200 GPa`` into the number's text and the unit in lower case, which may be empty."""
    match = _UNIT.fullmatch(text.strip()) if len(text) <= 100 else None
    return (match[1], (match[2] or "").lower()) if match else (text, "")


def stress_unit(text: str) -> str:
    """Return the key in `PASCALS` of a unit in any letter case."""
    for unit in PASCALS:
        if plain_key(unit) == plain_key(text):
            return unit
    raise InputError(f"{quoted(text)} is not one of the units {', '.join(PASCALS)}")


def parse_pairs(text: str) -> dict[str, str]:
    """Read ``a=1, b=2`` as typed on a command line."""
    _, *parts = re.split(r"(?:^|[,;]|(?<=\S)\s(?=\s*[A-Za-z][\w-]*\s*=))\s*([^,;=]+?)\s*=", text)
    names, values = parts[::2], [value.strip(" ,;") for value in parts[1::2]]
    if not names or len(names) != text.count("=") or not text.lstrip().startswith(names[0]):
        raise InputError(f"expected name=value pairs between commas, but found {quoted(text)}")
    if len({name.casefold() for name in names}) < len(names):
        raise InputError(f"a name is given twice in {quoted(text)}")
    return dict(zip(names, values, strict=True))


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"
