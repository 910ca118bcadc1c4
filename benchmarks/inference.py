"""The packaged Green-operator network beside the alternatives, in float32, a time for each cell."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from matplotlib.figure import Figure

from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.mechanics import Cell, solve
from lightning_pefno.nn import Domain
from lightning_pefno.study import baselines
from lightning_pefno.study.scores import in_parts, relative_error
from lightning_pefno.training import PeFNO

from . import muspectre
from .common import best_seconds, cells, show

TARGET = 1e-3
FIGURE = Path("runs/error_against_time.png")
CURVES = ("CG", "Green operator", "Green operator, as packaged", "muSpectre", "untrained iteration")
Curves = dict[str, list[tuple[float, float]]]


def main() -> None:
    """The paper's test set, then cells on which muSpectre solves the same equations."""
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, title, cell in (
        (left, "64², Willot's scheme, 100 cells", cells(100)),
        (right, "63², spectral scheme, 16 cells", cells(16, grid=(63, 63), derivative="spectral")),
    ):
        print(f" {title}")
        for name, points in _compare(cell, with_peer=axes is right).items():
            style = {"marker": "*", "markersize": 14, "zorder": 3} if len(points) == 1 else {}
            axes.loglog(
                *zip(*points, strict=True),
                **{"marker": "."} | style,
                label=name,
                color=f"C{CURVES.index(name)}",
            )
        axes.axhline(100 * TARGET, color="grey", linewidth=0.5)
        axes.set(title=title, xlabel="Time for a cell, ms")
    left.set_ylabel("Relative L2 error, %")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=90)
    show("the plot is", str(FIGURE))


@torch.inference_mode()
def _compare(cell: Cell, with_peer: bool) -> Curves:
    P, count = solve(cell).P, cell.stiffness.shape[0]
    green, fno = load_surrogate(packaged_checkpoint()), PeFNO().eval()
    fno.backbone.build(Domain.of([cell]), fno.head)  # its time does not depend on its weights

    def each_part(method: baselines.Method) -> None:
        for part in cell.parts():
            method(part)

    methods = {("Green operator, as packaged", 0): lambda part: green(part).P}
    for layers in range(2, green.n_layers + 1):
        (short := load_surrogate(packaged_checkpoint())).max_layers = layers
        methods["Green operator", layers] = lambda part, network=short: network(part).P
    for steps in range(2, 10):
        methods["untrained iteration", steps] = partial(baselines.plain_iteration, steps=steps)
        choices = [
            partial(baselines.conjugate_gradients, steps=steps, restart=k) for k in (1, 2, 9)
        ]
        methods["CG", steps] = min(choices, key=lambda cg: relative_error(in_parts(cg, cell), P))
    errors = {key: relative_error(in_parts(method, cell), P) for key, method in methods.items()}
    tasks = {key: partial(each_part, method) for key, method in methods.items()}
    tasks["predict, with checks and the bound"] = partial(predict, cell)
    tasks["the packaged network's FFTs alone"] = _transforms_of(partial(each_part, green))
    if with_peer:
        peer = muspectre.prepare(cell)
        ladder = (0.1, 10.0), (0.03, 10.0), (0.01, 10.0), (0.01, 1e-3), (1e-3, 1e-4)
        runs = [partial(peer, *tolerances) for tolerances in ladder]
        for k, run in enumerate([*runs, muspectre.quickest(cell, P, TARGET)]):
            tasks["muSpectre", k], errors["muSpectre", k] = run, relative_error(run(), P[:, :2, :2])
    else:
        tasks["the paper's PeFNO"] = partial(each_part, fno)
    times = {key: 1e3 * seconds / count for key, seconds in best_seconds(tasks, 12).items()}

    curves = {}
    for key in sorted(errors, key=errors.get, reverse=True):
        curves.setdefault(key[0], []).append((times[key], 100 * errors[key]))
    curves = dict(sorted(curves.items()))
    stops = {
        name: min(p for p in points if p[1] <= 100 * TARGET) for name, points in curves.items()
    }
    rows = {f"{name}, error {error:.3f} %": time for name, (time, error) in stops.items()}
    stopped, packaged = stops["Green operator"][0], stops["Green operator, as packaged"][0]
    for name, time in (rows | {k: v for k, v in times.items() if isinstance(k, str)}).items():
        ratios = f"{time / stopped:.2f} times ours at 0.1 %, {time / packaged:.2f} as packaged"
        show(name, f"{time:.2f} ms, {ratios}")
    return curves


def _transforms_of(task: Callable[[], object]) -> Callable[[], object]:
    """A task that repeats just the FFTs that ``task`` makes, on one array of each shape."""
    calls, arrays, originals = [], {}, (torch.fft.fft2, torch.fft.ifft2)

    def record(transform: partial, x: torch.Tensor, **options: object) -> torch.Tensor:
        calls.append(
            partial(transform, arrays.setdefault((x.shape, x.dtype), x.clone()), **options)
        )
        return transform(x, **options)

    torch.fft.fft2, torch.fft.ifft2 = (partial(record, transform) for transform in originals)
    try:
        task()
    finally:
        torch.fft.fft2, torch.fft.ifft2 = originals
    return lambda: sum(call().ndim for call in calls)
