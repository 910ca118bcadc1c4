"""A table of materials as a spreadsheet saves it."""

import csv
import re
from itertools import zip_longest

from ...errors import InputError
from .rows import Row, column_of

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 200
_COLOUR = re.compile(r"#[0-9a-fA-F]{6}")
_UNIT = re.compile(r"[(\[]?([a-z]{0,9}pa|[kp]si|deg\w*|rad\w*|°|%|-|units?|)[)\]]?", re.IGNORECASE)


def csv_rows(text: str, notes: list[str]) -> list[Row]:
    """Find the header, below any title, and read the rows under it."""
    lines = text.split("\n")
    start, delimiter, titles = _header(lines)
    body = [f"{line.strip() if delimiter == ' ' else line}\n" for line in lines[start + 1 :]]
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    passed_over = []
    try:
        for raw in reader:
            cells, number = [cell.strip() for cell in raw], start + 1 + reader.line_num
            if not any(cells) or cells == titles or _is_comment(cells[0]):
                continue
            if any(cells[len(titles) :]):
                raise InputError(
                    f"line {number} has {len(cells)} cells under {len(titles)} titles; "
                    "with decimal commas, separate the cells by semicolons"
                )
            if not rows and all(map(_UNIT.fullmatch, cells)):
                units = zip_longest(titles, cells[: len(titles)], fillvalue="")
                titles = [_with_unit(title, unit.strip("[]()")) for title, unit in units]
            elif not any(cells[1:]) and len(titles) > 1 and not cells[0].isdigit():
                passed_over.append(number)
            else:
                rows.append(Row(f"line {number}", list(zip(titles, cells, strict=False))))
    except csv.Error as error:
        raise InputError(f"line {start + 1 + reader.line_num}: {error}") from error
    if passed_over:
        notes.append(f"text without constants is ignored in the table, from line {passed_over[0]}")
    return rows


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the number, the delimiter and the cells of the line that names the most columns."""
    best, most = None, 1
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            text = line[:10_000].strip() if delimiter == " " else line[:10_000]
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            titles = [cell.strip() for cell in cells]
            known = sum(column_of(title) is not None for title in titles)
            if known > most and (delimiter != " " or known > len(titles) * 0.7):
                best, most = (number, delimiter, titles), known
    if best is None:
        raise InputError(
            "no line names the columns; expected titles such as grain,E,nu or "
            "grain,C11,C12,C44,phi1,Phi,phi2 or phase,metal"
        )
    number, delimiter, titles = best
    while not titles[-1]:
        titles.pop()
    return number, delimiter, titles


def _with_unit(title: str, unit: str) -> str:
    """Add the entry of a row of units to its title, unless that has a unit already."""
    column = column_of(title)
    return f"{title} ({unit})" if column and not column[1] and unit not in ("", "-") else title


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not _COLOUR.fullmatch(cell)
