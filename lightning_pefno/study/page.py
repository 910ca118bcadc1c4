"""``report.html``: one file that needs no other, and no network."""

import base64
from collections.abc import Sequence
from html import escape

from .claims import Claim
from .scores import Table

_COLUMNS = (
    ("Relative L2 error, %", "test/rel_l2", 100),
    ("The same at grain boundaries, %", "test/rel_l2_boundary", 100),
    ("Mean P22 error, MPa", "test/mae_MPa/P22", 1),
    ("Largest P22 error (median), MPa", "test/max_error_MPa/P22", 1),
    ("RMS divergence, MPa/l", "test/div_rms", 1),
    ("Parameters, millions", "cost/parameters", 1e-6),
    ("Training, CPU s", "cost/train_cpu_seconds", 1),
    ("Solver steps", "cost/iterations", 1),
    ("Inference, ms a cell", "cost/inference_ms", 1),
)
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } img { max-width: 100% } figure { margin: 1.5rem 0 }
table { border-collapse: collapse; width: 100% } tr:nth-child(even) { background: #f3f4f6 }
th, td { padding: .35rem .6rem; text-align: left } th { vertical-align: bottom; font-size: .9rem }
.numbers td + td, .numbers th + th { text-align: right } .numbers td { white-space: nowrap }
"""
_BASELINES = (
    "pgfno_projected is PgFNO's output, projected onto equilibrium afterwards. The solver rows are "
    "conjugate gradients (cg) and the Eyre–Milton iteration (em) in float32, stopped once they are "
    "as accurate as the named model. green_packaged is the default of pefno predict. All inference "
    "times are from one run on the CPU."
)


def render(
    title: str,
    table: Table,
    claims: list[Claim],
    figures: list[tuple[str, str, bytes]],
    commands: list[str],
    tried: Sequence[tuple[str, str, float]] = (),
    columns: Sequence[tuple[str, str, float]] = _COLUMNS,
    note: str = "",
) -> str:
    """The page. Every piece of text is escaped."""
    columns = [column for column in columns if any(column[1] in row for row in table.values())]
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
        f"<p>{escape(_BASELINES if 'green_packaged' in table else note)}</p>",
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
