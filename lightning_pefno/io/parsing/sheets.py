"""Blocks of numbers, with the text above them, from a delimited file or a workbook."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ...errors import InputError
from .guards import MAX_TABLE_FILE_BYTES, check_file, decoding, located
from .text import decode, parse_number, uses_decimal_comma

Rows = list[list[str]]

#: Where two split a file equally well, the earlier is taken.
_DELIMITERS = "\t;| ,"
_NUMERIC = re.compile(r"[+-]?(\d{1,3}([., '’]\d{3})+|\d*)[.,]?\d+\.?(e[+-]?\d+)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"([-+\d.,eE]*\d) ?([%‰]|[A-Za-zµμ][A-Za-z/²]{0,7})")
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d)([.,]\d+)?")
_MISSING = re.compile(r"|-+|nan|n/?a|null|none|#.*[!?a]", re.IGNORECASE)
_WORD = re.compile(r"[^\s#]+(?: [(\[][^)\]]*[)\]])?")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Block(NamedTuple):
    """A run of rows of numbers."""

    name: str  #: of its sheet; empty in a text file
    above: Rows  #: the rows between it and the block before
    numbers: Floats  #: (rows, columns), with NaN where a cell holds none


def read_blocks(
    path: Path, notes: list[str], least_rows: int, *, series: bool = False
) -> tuple[list[Block], Rows]:
    """The blocks of at least so many rows, and every row of the file that is in none of them.

    A ``series`` in time may repeat its titles on every page, and have units in its cells.
    """
    check_file(path, MAX_TABLE_FILE_BYTES)
    content = path.read_bytes()
    if content.startswith(_OLD_EXCEL):
        raise InputError("this is a workbook of Excel 97; save it as .xlsx or .csv")
    is_workbook = content.startswith(_ZIP)
    sheets = _workbook(content) if is_workbook else {"": _delimited(decode(content, notes))}
    blocks: list[Block] = []
    others: Rows = []
    for name, rows in sheets.items():
        above: Rows = []
        tables: list[tuple[Rows, list[Floats]]] = []  # each one's text, and its pages
        for text, data in _runs(_units_lifted(rows) if series else rows, notes):
            above += text
            titles, pages = tables[-1] if tables else ([], [])
            is_repeat = series and data and titles and titles[-1:] == above[-1:]
            if is_repeat and _goes_on(pages, page := _numbers(data)):
                pages.append(page)
            elif len(data) >= least_rows:
                tables.append((above, [_numbers(data)]))
            else:
                above += data
                continue
            others += above
            above = []
        others += above
        blocks += [Block(name, titles, np.concatenate(pages)) for titles, pages in tables]
    if not blocks:
        raise InputError(f"it holds no table of numbers with {least_rows} rows or more")
    return blocks, others


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return len(cell) < 100 and _NUMERIC.fullmatch(cell) is not None


def _goes_on(pages: list[Floats], page: Floats) -> bool:
    """Whether numbers under repeated titles start where the table ended, and not where it began."""
    if page.shape[1] != pages[0].shape[1]:
        return False
    rows = np.nan_to_num(np.concatenate([pages[0], pages[-1], page]))
    start, scale = rows[-len(page)], np.ptp(rows, axis=0) + 1e-300
    from_first, from_last = (np.abs(start - rows[[0, -len(page) - 1]]) / scale).sum(1)
    return bool(from_last < from_first - 0.05)


def _workbook(content: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook

    def text_of(cell: Any) -> str:
        if isinstance(cell, float):
            return f"{cell:.16e}"  # which no decimal mark elsewhere can make ambiguous
        return "" if cell is None else str(cell).strip()

    with decoding("workbook"), warnings.catch_warnings(action="ignore"):  # they concern styles
        sheets = {}
        for sheet in load_workbook(BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # machines misstate them
            sheets[sheet.title] = [list(map(text_of, row)) for row in sheet.values]
        return sheets


def _delimited(text: str) -> Rows:
    lines = [line for line in text.split("\n") if line.strip()]
    sample = lines[:: len(lines) // 200 + 1]

    def score(delimiter: str) -> int:
        rows = (_split(line, delimiter) for line in sample)
        kinds = (_kinds([_parted(cell)[0] for cell in row]) for row in rows)
        return sum(2 - bool(words) for count, words in kinds if count >= 2)

    delimiter = max(_DELIMITERS, key=score)
    return [_split(line, delimiter) for line in lines]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if _kinds(words := line.split())[0] >= 2 or '"' in line:
        return words if '"' not in line else _split(re.sub(r'\s+(?=")', "\t", line.strip()), "\t")
    spaced = re.split(r"\s{2,}|\t", line.strip("#\t "))
    return spaced if len(spaced) > 1 else _WORD.findall(line)


def _parted(cell: str) -> tuple[str, str]:
    """A cell's number and its unit, or else the cell and nothing. A clock counts seconds."""
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = map(int, clock.groups()[:3])
        return f"{3600 * hours + 60 * minutes + seconds}{clock[4] or ''}", "s"
    match = _WITH_UNIT.fullmatch(cell[:100])
    return (match[1], match[2]) if match and is_numeric(match[1]) else (cell, "")


def _units_lifted(rows: Rows) -> Rows:
    """Move a unit that most cells of a column share into a row of its own above them."""
    sample = rows[:: len(rows) // 200 + 1]
    counts = Counter((k, _parted(cell)[1]) for row in sample for k, cell in enumerate(row))
    units = {k: unit for (k, unit), count in counts.items() if unit and count > len(sample) / 2}
    if not units:
        return rows
    lifted: Rows = []
    for row in rows:
        parts = enumerate(map(_parted, row))
        bare = [number if unit == units.get(k) else row[k] for k, (number, unit) in parts]
        if bare != row and not (lifted and _kinds(lifted[-1])[0] >= 2) and _kinds(bare)[0] >= 2:
            lifted.append([f"({units[k]})" if k in units else "" for k in range(len(row))])
        lifted.append(bare)
    return lifted


def _kinds(row: list[str]) -> tuple[int, set[int]]:
    """How many cells are numbers, and which are words."""
    others = [k for k, cell in enumerate(row) if not is_numeric(cell)]
    return len(row) - len(others), {k for k in others if not _MISSING.fullmatch(row[k])}


def _runs(rows: Rows, notes: list[str]) -> Iterator[tuple[Rows, Rows]]:
    """Pairs of text and data. Only a row of titles starts a new pair."""
    above: Rows = []
    data: Rows = []
    between: Rows = []
    labels: set[int] = set()  # the columns in which the data has words
    titled, skipped = False, 0
    for row in filter(any, rows):
        count, words = _kinds(row)
        if count >= 2 and (titled or not data):
            yield above, data
            above, data, between, labels, titled = between, [row], [], words, False
        elif count >= 2 and (words <= labels or len(data) < 2):
            data.append(row)
            skipped, between = skipped + len(between), []
        else:
            between.append(row)
            titled |= not count and len(words) >= 2
    yield above, data
    yield between, []
    if skipped:
        notes.append(f"{skipped} rows among the numbers hold text or a lone value, and are skipped")


def _numbers(rows: Rows) -> Floats:
    comma = uses_decimal_comma(cell for row in rows for cell in row if "," in cell)
    numbers = np.full((len(rows), max(map(len, rows))), np.nan)
    with located("in the table"):
        for values, row in zip(numbers, rows, strict=True):
            values[: len(row)] = [parse_number(x, comma) if is_numeric(x) else np.nan for x in row]
    return numbers
