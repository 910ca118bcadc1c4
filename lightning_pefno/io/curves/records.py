"""The tests in a file, each as engineering stress and strain. What is ambiguous is asked for."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ...errors import InputError
from ..parsing.guards import listed, quoted
from ..parsing.sheets import Block, Rows, read_blocks
from .columns import UNITS, Column, columns_of, plain, stated, unit_named

LEAST_POINTS = 6
_ALONG, _UP = ("strain", "extension"), ("stress", "force")
_DIRECTIONS = {"rd": 0.0, "dd": 45.0, "td": 90.0}
#: No metal is this many times stiffer than its elastic constants say, or strains this far.
STIFFEST, _MOST_STRAIN = 2.0, 3.0
#: The range of a metal's highest stress, over its Young's modulus.
_STRENGTHS = 2e-4, 0.05
#: Below this share even a hot metal or a pure crystal does not flow, so the stated unit is wrong.
_WEAKEST = 1e-5
_NOT_UNIAXIAL = r"shear|schub|scher|torsion|flex|bend|bieg"


class Settings(NamedTuple):
    """What the user says of one test. `calibrate` describes each."""

    stress_unit: str | None = None
    strain_unit: str | None = None
    measure: str | None = None
    mode: str | None = None
    area: float | None = None
    gauge: float | None = None
    rate: float | None = None
    angle: float | None = None
    slope: float | None = None


class Record(NamedTuple):
    """The columns of one test, as its file has them."""

    name: str
    along: Column
    up: Column
    time: Column | None
    text: tuple[Rows, Rows]  #: above its table, and in the whole file

    @property
    def angle(self) -> float | None:
        """From the rolling direction, in degrees, if the titles give it."""
        words = plain(f"{self.up.label} {self.up.title}")
        if match := re.search(
            r"(?<![\d.,])(-?\d+(?:[.,]\d+)?) ?(°(?! ?[cfk]\b)|deg(?!\S* ?[cfk]\b))", words
        ):
            return float(match[1].replace(",", "."))
        return next((x for name, x in _DIRECTIONS.items() if name in words.split()), None)


class Measured(NamedTuple):
    """One test, with all its points. Compression is negative."""

    name: str
    strain: Floats  #: engineering
    stress: Floats  #: engineering, in MPa
    time: Floats | None
    is_true: bool  #: whether the file has true stress


def read_records(path: Path, columns: str | None, notes: list[str]) -> list[Record]:
    """Find each test. ``columns`` names the strain's and the stress's, by title or number."""
    blocks, text = read_blocks(path, notes, LEAST_POINTS, series=True)
    records, faults = [], []
    for block in blocks:
        try:
            records += _records_of(block, columns, text)
        except InputError as error:
            faults.append(error)
    if not records:
        raise faults[0]
    notes += [f"a table is passed over: {fault}" for fault in faults]
    names = [record.name for record in records]
    if len(set(names)) < len(names) or not all(names):
        names = [f"test {k}" for k in range(1, len(names) + 1)]
    names = [f"{path.name}, {name}" for name in names] if len(names) > 1 else [path.name]
    return [record._replace(name=name) for record, name in zip(records, names, strict=True)]


def measured(record: Record, settings: Settings, modulus: float, notes: list[str]) -> Measured:
    """Convert a test's columns. Young's ``modulus``, in MPa, rules out impossible units."""
    along = _with_unit(record.along, settings.strain_unit, "--strain_unit", _ALONG)
    up = _with_unit(record.up, settings.stress_unit, "--stress_unit", _UP)
    rows = np.isfinite(along.values) & np.isfinite(up.values)
    if rows.sum() < LEAST_POINTS or not (np.ptp(along.values[rows]) and np.ptp(up.values[rows])):
        raise InputError(f"{along} and {up} hold no curve; choose others with --columns")
    for column in along, up:
        if re.search(_NOT_UNIAXIAL, plain(column.title)):
            raise InputError(f"{column} is not of a uniaxial test, and only those can be fitted")
    questions: list[str] = []
    gauge = _size(record, along, "gauge", settings.gauge, questions)
    area = _size(record, up, "area", settings.area, questions)
    x, y = along.values[rows] / (gauge or 1), up.values[rows] / (area or 1)
    if along.kind == "extension":
        x = x - x[0]
    is_plastic = "plast" in plain(along.title)
    if not (along.unit and up.unit):
        slope = math.nan if questions or is_plastic else steepest_chord(x, y)
        along, up = _only_possible(along, up, (x, y, slope), modulus, questions)
        notes += [] if questions else ["a unit is not stated, but only one suits the material"]
    along, up = _with_measures((along, up), settings.measure)
    if not (along.measure and up.measure):
        questions.append(
            "it does not say whether its values are engineering or true ones, so give --measure "
            "engineering (what machines record) or --measure true"
        )
    if questions:
        raise InputError("; and ".join(questions))
    notes.append(_described(along, gauge, "mm") + "; " + _described(up, area, "mm²"))
    x, y = x * UNITS[along.kind][along.unit], y * UNITS[up.kind][up.unit]
    if (peak := np.abs(y).max()) < _WEAKEST * modulus:
        raise InputError(
            f"its highest stress is {peak:.3g} MPa, at which no metal flows; check the unit of "
            f"{up}, and --area"
        )
    if along.measure == "Green–Lagrange":
        x = np.sqrt(np.maximum(1 + 2 * x, 0)) - 1
    x = x + y / modulus * is_plastic
    sign = _sign(y, settings.mode, plain(f"{up.label} {up.title}"))
    x, y = sign * x, sign * y
    if np.abs(x).max() > _MOST_STRAIN or (along.measure != "true" and x.min() <= -1):
        raise InputError(
            f"its strain reaches {x[np.abs(x).argmax()]:.0%}; check --strain_unit and --gauge"
        )
    strain = np.expm1(x) if along.measure == "true" else x
    stress = y / (1 + strain) if up.measure == "true" else y
    clock = record.time
    time = clock.values[rows] * UNITS["time"][clock.unit] if clock and clock.unit else None
    return Measured(record.name, strain, stress, time, up.measure == "true")


def steepest_chord(strain: Floats, stress: Floats) -> float:
    """The slope of the steepest rise through a quarter of the highest stress, on first loading."""
    size = np.abs(stress)
    reached = np.maximum.accumulate(size)
    starts = np.searchsorted(reached, size.max() * np.linspace(0, 0.5, 11))
    ends = np.searchsorted(reached, reached[starts] + size.max() / 4).clip(max=len(size) - 1)
    run = np.abs(strain[ends] - strain[starts])
    slopes = np.abs(stress[ends] - stress[starts])[run > 0] / run[run > 0]
    return float(slopes.max(initial=0))


def _records_of(block: Block, wanted: str | None, text: Rows) -> list[Record]:
    columns = columns_of(block)
    if wanted is None:
        along, up = _best(columns, _ALONG), _best(columns, _UP)
    else:
        words = re.split("[,;]", wanted)
        if len(words) != 2:
            raise InputError(f"--columns takes the strain's and the stress's, not {quoted(wanted)}")
        along, up = ([_named(columns, word.strip())] for word in words)
    if not (along and up and len(along) in (1, len(up))):
        raise InputError(
            "it is not clear which columns hold the strain or extension, and the stress or force; "
            f"give their numbers in that order, as in --columns 1,2. It has {_all_of(columns)}"
        )
    clocks = _best(columns, ("time",))
    times = clocks * len(up) if len(clocks) == 1 else clocks
    records = []
    for k, column in enumerate(up):
        name = (column.label or column.title) if len(up) > 1 else block.name
        time = times[k] if len(times) == len(up) else None
        records.append(Record(name, along[k % len(along)], column, time, (block.above, text)))
    return records


def _best(columns: list[Column], kinds: tuple[str, ...]) -> list[Column]:
    some = [c for c in columns if c.kind in kinds and np.nanmax(c.values) > np.nanmin(c.values)]
    best = max((c.preference for c in some), default=None)
    return [c for c in some if c.preference == best]


def _named(columns: list[Column], word: str) -> Column:
    found = [column for column in columns if word == str(column.number)]
    found = found or [column for column in columns if word and plain(word) in plain(column.title)]
    if len(found) != 1:
        raise InputError(
            f"--columns: {quoted(word)} names {len(found)} columns; it has {_all_of(columns)}"
        )
    return found[0]


def _all_of(columns: list[Column]) -> str:
    return listed(columns, 20)


def _with_unit(column: Column, given: str | None, option: str, kinds: tuple[str, str]) -> Column:
    if column.kind not in kinds:
        if column.unit:
            raise InputError(f"{column} is a {column.kind}; --columns takes the strain's first")
        column = column._replace(kind=kinds[0])
    if given is None:
        return column
    kind, unit = unit_named(given)
    if kind not in kinds:
        known = ", ".join(unit for kind in kinds for unit in UNITS[kind])
        raise InputError(f"{option} is {quoted(given)}, but it must be one of {known}")
    if column.unit and (kind != column.kind or UNITS[kind][column.unit] != UNITS[kind][unit]):
        raise InputError(f"{column} is in {column.unit}, but {option} says {unit}")
    return column._replace(kind=kind, unit=unit)


def _with_measures(pair: tuple[Column, Column], given: str | None) -> list[Column]:
    """The option serves the columns that state none. If all do, it must agree with them."""
    derived = [column for column in pair if column.kind in ("strain", "stress")]
    differing = [column for column in derived if given and column.measure != given]
    if differing and all(column.measure for column in derived):
        column = differing[0]
        raise InputError(f"{column} holds {column.measure} values, but --measure says {given}")
    return [
        column._replace(measure=column.measure or given or "")
        if column.kind in ("strain", "stress")
        else column._replace(measure="engineering")
        for column in pair
    ]


def _size(
    record: Record, column: Column, name: str, given: float | None, questions: list[str]
) -> float | None:
    """The gauge length of an extension, or the area of a force."""
    if column.kind in ("strain", "stress"):
        return None
    if given is not None:
        return given
    for rows in record.text:
        values = stated(name, rows)
        if name == "area" and not values:
            values = [a * b for a in stated("width", rows) for b in stated("thickness", rows)]
            is_tube = any(re.search("wall|wand|tube|rohr|inner", plain(" ".join(x))) for x in rows)
            values = values or [math.pi * d**2 / 4 for d in stated("diameter", rows) if not is_tube]
        if len(values) == 1:
            return values[0]
    if name == "area":
        questions.append(f"{column} is a force, so give the cross-section with --area MM2")
    else:
        questions.append(
            f"{column} is an extension, so give the length that it was measured over with "
            "--gauge MM, or choose another with --columns"
        )
    return None


def _only_possible(
    along: Column,
    up: Column,
    curve: tuple[Floats, Floats, float],
    modulus: float,
    questions: list[str],
) -> tuple[Column, Column]:
    """Fill in missing units if physics leaves one choice, and ask for them otherwise."""
    x, y, slope = curve
    slopes = {}  # over the modulus
    for x_unit in [along.unit] if along.unit else ["1", "%"] * (along.kind == "strain"):
        for y_unit in [up.unit] if up.unit else ["MPa", "ksi", "GPa", "Pa", "kPa", "psi"]:
            x_factor, y_factor = UNITS[along.kind][x_unit], UNITS[up.kind].get(y_unit, math.nan)
            share, strength = slope * y_factor / x_factor / modulus, np.abs(y).max() * y_factor
            is_metal = up.unit or _STRENGTHS[0] < strength / modulus < _STRENGTHS[1]
            if is_metal and share < STIFFEST and np.abs(x).max() * x_factor < _MOST_STRAIN:
                slopes[x_unit, y_unit] = share
    likeliest = max(slopes, key=slopes.__getitem__, default=None)
    # A soft machine can mimic a smaller unit of stress, or a larger one of strain.
    if likeliest and len(slopes) == 1 and (slopes[likeliest] > 0.5 or likeliest == ("1", up.unit)):
        return along._replace(unit=likeliest[0]), up._replace(unit=likeliest[1])
    for k, (column, option) in enumerate([(along, "--strain_unit"), (up, "--stress_unit")]):
        is_settled = k == 0 and slopes and all(pair[0] == "1" for pair in slopes)
        if not column.unit and not (is_settled and not up.unit):
            choices = ", ".join(UNITS[column.kind])
            questions.append(f"{column} has no unit, so give {option} ({choices})")
    if likeliest:
        questions[-1] += (
            f". With --strain_unit {likeliest[0]} --stress_unit {likeliest[1]} its first slope "
            f"is {slopes[likeliest] * modulus / 1e3:.3g} GPa, where the material has "
            f"{modulus / 1e3:.3g}"
        )
    return along, up


def _sign(stress: Floats, mode: str | None, title: str) -> int:
    """Machines record compression with either sign."""
    is_positive = stress.max() > -stress.min()
    if mode == "tension" and stress.max() < -0.2 * stress.min():
        raise InputError("its stress is negative, but --mode says tension")
    says_so = mode is None and re.search("compress|druck|stauch", title)
    return -1 if is_positive and (mode == "compression" or says_so) else 1


def _described(column: Column, size: float | None, unit: str) -> str:
    if size is not None:
        return f"{column} is the {column.kind} in {column.unit}, over {size:g} {unit}"
    in_unit = "as a plain ratio" if column.unit == "1" else f"in {column.unit}"
    kind = "plastic strain" if "plast" in plain(column.title) else column.kind
    return f"{column} is the {column.measure} {kind}, {in_unit}"
