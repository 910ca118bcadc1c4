"""A study's table as text, and ``report.html``: one file that needs no other, and no network."""

import base64
from collections.abc import Sequence
from html import escape

from .claims import Claim
from .scores import Table

#: The title, key and factor of each column. Those that no row has are left out.
_COLUMNS = (
    ("Relative L2 error, %", "test/rel_l2", 100),
    ("The grid's own error, %", "test/grid_error", 100),
    ("Error over all frames, %", "test/path/rel_l2", 100),
    ("Time for a cell, ms", "cost/inference_ms", 1),
    ("Solver's error at that time, %", "solver/rel_l2_at_equal_time", 100),
    ("Solver's time for that error, ms", "solver/ms_at_equal_error", 1),
    ("Error at grain boundaries, %", "test/rel_l2_boundary", 100),
    ("Mean P22 error, MPa", "test/mae_MPa/P22", 1),
    ("Largest P22 error (median), MPa", "test/max_error_MPa/P22", 1),
    ("Von Mises error, MPa", "test/mae_MPa/von_mises", 1),
    ("RMS divergence, MPa/l", "test/div_rms", 1),
    ("Error at twice the strain, %", "twice_the_strain/rel_l2", 100),
    ("Over all frames of paths three times as long, %", "three_times_as_long/path/rel_l2", 100),
    ("On a grid twice as fine, %", "finer_grid/rel_l2", 100),
    ("In 3D, %", "in_3d/rel_l2", 100),
    ("With fewer grains, %", "fewer_grains/rel_l2", 100),
    ("With more grains, %", "more_grains/rel_l2", 100),
    ("Error estimate, %", "test/error_estimate", 100),
    ("Cells within it, %", "test/estimate_covers", 100),
    ("Parameters, millions", "cost/parameters", 1e-6),
    ("Training cells", "cost/train_cells", 1),
    ("Training, CPU s", "cost/train_cpu_seconds", 1),
    ("Solver steps", "cost/iterations", 1),
)
#: The short titles of the columns that are printed.
_PRINTED = {
    "test/rel_l2": "rel_l2, %",
    "test/grid_error": "grid's, %",
    "test/path/rel_l2": "all frames, %",
    "cost/inference_ms": "ms a cell",
    "solver/rel_l2_at_equal_time": "solver's, %",
    "test/max_error_MPa/P22": "max P22, MPa",
    "test/mae_MPa/von_mises": "Mises, MPa",
    "test/div_rms": "div, MPa/l",
}
_BEYOND = {
    "test/rel_l2": "rel_l2, %",
    "twice_the_strain/rel_l2": "2 x strain, %",
    "three_times_as_long/path/rel_l2": "3 x path, %",
    "finer_grid/rel_l2": "finer grid, %",
    "in_3d/rel_l2": "in 3D, %",
    "fewer_grains/rel_l2": "few grains, %",
    "more_grains/rel_l2": "many grains, %",
}
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } img { max-width: 100% } figure { margin: 1.5rem 0 }
table { border-collapse: collapse; width: 100% } tr:nth-child(even) { background: #f3f4f6 }
th, td { padding: .35rem .6rem; text-align: left } th { vertical-align: bottom; font-size: .9rem }
.numbers td + td, .numbers th + th { text-align: right } .numbers td { white-space: nowrap }
"""


def summary(table: Table, beyond: bool = False) -> list[str]:
    """The main columns as lines of text, and if so asked the errors on cells of other kinds."""
    lines = _lines(table, _PRINTED)
    if beyond:
        networks = {name: row for name, row in table.items() if "finer_grid/rel_l2" in row}
        lines += ["", *_lines(networks, _BEYOND)]
    return lines


def _lines(table: Table, titles: dict[str, str]) -> list[str]:
    columns = [(key, factor) for _, key, factor in _columns(table) if key in titles]
    width = max(map(len, table))
    lines = [" " * width + "".join(f"{titles[key]:>15}" for key, _ in columns)]
    for name, row in table.items():
        lines.append(name.ljust(width) + "".join(f" {_number(row, *c):>14}" for c in columns))
    return lines


def render(
    title: str,
    table: Table,
    claims: list[Claim],
    figures: list[tuple[str, str, bytes]],
    commands: list[str],
    tried: Sequence[tuple[str, str, float]] = (),
    note: str = "",
) -> str:
    """The page. Every piece of text is escaped."""
    columns = _columns(table)
    rows = [
        [name, *(_number(row, key, factor) for _, key, factor in columns)]
        for name, row in table.items()
    ]
    seeds = int(max(row.get("seeds", 1) for row in table.values()))
    spread = f"mean ± standard deviation over {seeds} seeds" if seeds > 1 else "one seed"
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>',
        f"<h1>{escape(title)}</h1><h2>Over the test set ({spread})</h2>",
        _table(["Model", *(column[0] for column in columns)], rows, "numbers"),
        f"<p>Lower is better. A time is one thread's CPU time. {escape(note)}</p>",
    ]
    if claims:
        verdicts = [[c.statement, c.verdict, c.evidence] for c in claims]
        parts += ["<h2>The paper's claims</h2>", _table(["Claim", "Reproduced", "Test"], verdicts)]
    if tried:
        header = ["Model", "Options", "Relative L2 error on validation cells, %"]
        rows = [[name, options, f"{100 * error:.3g}"] for name, options, error in tried]
        parts += ["<h2>The search, in which the least error wins</h2>", _table(header, rows)]
    parts.append("<h2>Figures</h2>")
    for _, caption, png in figures:
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        parts.append(f'<figure><img alt="{escape(caption)}" src="{source}"></figure>')
    listing = escape("\n".join(commands))
    parts.append(f"<h2>The runs</h2><div><pre>{listing}</pre></div></html>\n")
    return "\n".join(parts)


def _columns(table: Table) -> list[tuple[str, str, float]]:
    return [column for column in _COLUMNS if any(column[1] in row for row in table.values())]


def _number(row: dict[str, float], key: str, factor: float) -> str:
    if key not in row:
        return "–"
    value, spread = factor * row[key], factor * row.get(f"std/{key}", 0)
    text = f"{value:.0f}" if value >= 1000 else f"{value:.3g}"
    return text + (f" ± {spread:.2g}" if spread and key.startswith("test/") else "")


def _table(header: list[str], rows: list[list[str]], style: str = "") -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in [("th", header), *(("td", row) for row in rows)]
    ]
    return f'<div><table class="{style}">' + "\n".join(lines) + "</table></div>"
