"""What the columns of a machine's table are, and what the text above it says of the specimen."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ..parsing.guards import quoted
from ..parsing.sheets import Block, Rows, is_numeric
from ..parsing.text import PASCALS, parse_number, uses_decimal_comma

#: For each kind of column, the factors to a plain ratio, mm, MPa, N and s.
UNITS: dict[str, dict[str, float]] = {
    "strain": {"1": 1, "%": 0.01, "‰": 1e-3, "microstrain": 1e-6},
    "extension": {"mm": 1, "μm": 1e-3, "cm": 10, "m": 1e3, "in": 25.4},
    "stress": {unit: factor / 1e6 for unit, factor in PASCALS.items()}
    | {"ksi": 6.894757293, "psi": 6.894757293e-3, "kgf/mm2": 9.80665, "kgf/cm2": 0.0980665},
    "force": {"N": 1, "daN": 10, "kN": 1e3, "kgf": 9.80665, "lbf": 4.448221615, "kip": 4448.221615},
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
}
_SPELLINGS = {
    "1": "- mm/mm m/m in/in fraction",
    "%": "percent pct",
    "‰": "mm/m",
    "microstrain": "μm/m um/m με ustrain μstrain",
    "μm": "um",
    "in": "inch",
    "Pa": "n/m2",
    "lbf": "lb lbs",
    "kip": "kips",
    "s": "sec seconds",
}
_UNIT_OF = {unit.lower(): unit for units in UNITS.values() for unit in units}
_UNIT_OF |= {other: unit for unit, others in _SPELLINGS.items() for other in others.split()}
_ANY_UNIT = "|".join(re.escape(unit) for unit in _UNIT_OF)
_LAST_WORD = re.compile(rf"(?:^|[\s/,])({_ANY_UNIT})$|(%)")
_IN_BRACKETS = re.compile(rf"[(\[] ?({_ANY_UNIT}) ?[)\]]")

_NAMES = {
    "time": r"time|zeit|temps\b|tiempo|tempo|^t\b",
    "stress": r"stress|spannung|contrainte|\btens([aã]o|ione|ión)|^tension(?! [a-z])|esfuerzo"
    r"|sforzo|\bsig|σ|^s\b|应力|応力",
    "strain": r"strain|dehnung|d[eé]form|\beps|ε|^e\b|应变|ひずみ",
    "force": r"force|load|kraft|charge|carga|fuerza|for[cçz]a|^f\b",
    "extension": r"exten|\bext\b|elong|allong|alarg|travel|displ|d[eé]plac|weg|stroke|position"
    r"|crosshead",
}
_UNWANTED = re.compile(
    r"\brate|speed|transv|lateral|width|thick|diamet|quer|breite|modul|temperat|command|humid"
    r"|\bstd\b(?!\.? ?(force|travel|kraft|weg))|stdev|deviation|\bsd\b|\berror|uncert|±"
)
#: "×10³" may say that the numbers were multiplied, or that they are to be.
_FACTOR = r"(?<![\d.])(10[-−]?[1-9]|1e[-+]?\d+|1,?000)(?![\d.])"
_EXTENSOMETER = r"extensom|\bext\b|standard ?(travel|weg)|gauge|gage"
_MACHINE = (
    r"crosshead|travers|grip|stroke|position|nominal|machine|strain \((extension|displacement)"
)
_MEASURES = {
    "true": r"\b(true|log|hencky|cauchy|wahr|vrai|verdade|real)",
    "engineering": r"\b(eng|nom|techn|conv|ing[eé]n)",
    "Green–Lagrange": r"lagrang",
}
_SPECIMEN = {
    "area": r"area|section|querschnitt|fl[aä]che|^[sa] ?[0o]\b",
    "diameter": r"diamet|durchmesser|^d ?0\b",
    "width": r"width|breite|^b ?0\b",
    "thickness": r"thickness|dicke|^a ?0\b",
    "gauge": r"ga(u?g|ug)e(?!.*(width|thick|diamet))|messl[aä]nge|^l ?[0oe]\b",
}
#: Sizes after the test, and those of other parts than the one that deforms.
_ELSEWHERE = r"final|fracture|after|reduc|bruch|grip|clamp|shoulder|head|kopf|overall|total|inner"
_STATEMENT = re.compile(r"(\D.*?)[\s:=|]+(\d[\d.,]*(?:e[+-]?\d+)?)(?![\d.,])[\s|]*([^|]*)")


class Column(NamedTuple):
    """One column of numbers. What its title does not tell is empty."""

    number: int  #: counted from 1
    title: str
    label: str  #: the name of its test, from the row above the titles
    kind: str  #: a key of `UNITS`
    unit: str
    measure: str  #: a key of `_MEASURES`
    values: Floats

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({quoted(self.title)})" if self.title else "")

    @property
    def preference(self) -> tuple[bool, ...]:
        """Of several columns for one axis, those with the highest are taken."""
        words = plain(self.title)
        is_named, is_machines = bool(_kind_by_name(words)), bool(re.search(_MACHINE, words))
        return (
            self.kind in ("strain", "stress"),
            is_named or self.kind == "extension",
            "plast" not in words,
            re.search(_EXTENSOMETER, words) is not None,
            is_named and not is_machines,  # a length without a name may be an extensometer's
            self.measure != "true",
        )


def plain(text: str) -> str:
    """Lower-case words, also of ``trueStress`` and ``e_true``, with ``mm²`` as ``mm2``."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", unicodedata.normalize("NFKC", text[:300]))
    return " ".join(text.lower().replace("^", "").strip("#\"' ").split())


def unit_named(text: str) -> tuple[str, str]:
    """The kind and the name of a unit in any spelling. Both are empty if it is unknown."""
    unit = _UNIT_OF.get(plain(text), "")
    return next((kind for kind, units in UNITS.items() if unit in units), ""), unit


def columns_of(block: Block) -> list[Column]:
    """The columns that hold numbers. Titles that do not line up with them are not used."""
    filled = np.isfinite(block.numbers).any(0)
    width, last = block.numbers.shape[1], int(np.flatnonzero(filled)[-1])
    rows = block.above[-5:]
    named = [sum(bool(_kind_by_name(plain(cell))) for cell in row) for row in rows]
    start = max(range(len(rows)), key=lambda k: (min(named[k], 2), k), default=0)
    header = [row for row in rows[start:] if len(row) > last and not any(row[width:])]
    labels = rows[start - 1] if start and len(rows[start - 1]) > 1 else []
    columns = []
    for k in np.flatnonzero(filled).tolist():
        title = " ".join(row[k] for row in header if row[k])
        label = next((cell for cell in labels[k::-1] if cell), "")
        columns.append(Column(k + 1, title, label, *_meaning(plain(title)), block.numbers[:, k]))
    return columns


def stated(quantity: str, rows: Rows) -> list[float]:
    """The different values that the rows give a key of `_SPECIMEN`, in mm or mm²."""
    power = 2 if quantity == "area" else 1
    units = {f"{unit}2" if power == 2 else unit: x**power for unit, x in UNITS["extension"].items()}
    found = []
    for statement in _statements(rows):
        if not (match := _STATEMENT.match(plain(statement))):
            continue
        key, number, rest = match.groups()
        unit = next((word for word in re.findall(r"\w+", f"{rest} {key}") if word in units), "")
        is_wanted = re.search(_SPECIMEN[quantity], key) and not re.search(_ELSEWHERE, key)
        # 7,335 may be a fraction or thousands, but no specimen is that large.
        if is_wanted and unit and is_numeric(number):
            comma = uses_decimal_comma([number]) or ("," in number and "." not in number)
            found.append(float(f"{parse_number(number, comma) * units[unit]:.9g}"))
    return [value for value in dict.fromkeys(found) if value > 0]


def _statements(rows: Rows) -> list[str]:
    """A key with its value and unit, along a row or down a column."""
    along = ["|".join(filter(None, row[:20])) for row in rows[:500]]
    down = []
    for top, keys in enumerate(rows[:500]):
        if sum(map(bool, keys)) < 2 or any(map(is_numeric, keys)):
            continue
        below = rows[top + 1 : top + 50]
        units = below.pop(0) if below and not any(map(is_numeric, below[0])) else []
        for row in below:
            if len(row) != len(keys) or not any(map(is_numeric, row)):
                break
            cells = zip(keys, row, units + [""] * len(keys), strict=False)
            down += [f"{key}|{value}|{unit}" for key, value, unit in cells if is_numeric(value)]
    return along + down


def _kind_by_name(words: str) -> str:
    return next((kind for kind, name in _NAMES.items() if re.search(name, words)), "")


def _is_scaled(words: str, unit: str) -> bool:
    """Whether a power of ten stands before the unit, or after a sign of multiplication."""
    before_unit = rf"{_FACTOR} ?[(\[]?{re.escape(unit)}"
    return re.search(rf"(\bx|[×*]) ?{_FACTOR}|{before_unit}", words) is not None


def _meaning(words: str) -> tuple[str, str, str]:
    """The kind, the unit and the measure. The unit decides: some machines call mm a strain."""
    match = _IN_BRACKETS.search(words) or _LAST_WORD.search(words)
    spelled = (match[1] or "%") if match else ""
    is_a_number = spelled == "1" and not _IN_BRACKETS.search(words)  # as in "stress 1"
    by_unit, unit = unit_named("" if is_a_number else spelled)
    by_name = _kind_by_name(words)
    if _UNWANTED.search(words) or ((by_unit == "time") != (by_name == "time") and by_unit):
        return "", "", ""
    if unit == "1" and by_name not in ("strain", "extension"):
        by_unit = unit = ""
    if unit and _is_scaled(words, spelled):
        unit = ""
    measures = [name for name, pattern in _MEASURES.items() if re.search(pattern, words)]
    return by_unit or by_name, unit, measures[0] if len(measures) == 1 else ""
