"""``pefno predict`` with a model of plastic cells: the files of ``simulate``, and an estimate."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import InputError, PefnoError, printable
from ..inference import predict
from ..inference.plastic import PlasticPrediction
from ..io import Result, write_result
from ..io.formats.npz import FORMAT_VERSION, save_arrays
from ..io.formats.vti_writer import write_cell_data
from ..mechanics import Load
from ..nn import Backbone
from ..nn.flow import magnitudes
from ..nn.yielding_from import yielding_cell
from ..report.plastic_summary import describe_plastic_problem
from ..report.summary import describe_problem, describe_result
from .batch import within_memory
from .destinations import destinations, protect
from .file_options import files_read, on_device, read_input, say
from .simulate_run import read_plastic_input

_MEAN_F = (
    "this model gives only P, so the Cauchy and von Mises stresses take the mean F; "
    "beyond the estimate, they err by about the local strain"
)


def run(options: argparse.Namespace, model: Backbone, device: torch.device) -> None:
    """Predict the stress at the end of each input's load. One that fails does not stop the rest."""
    if options.strain == "small":
        raise InputError("a plastic model works at finite strain; drop --strain small")
    inputs = list(dict.fromkeys(options.inputs))
    targets = destinations(inputs, options.out, options.formats)
    read = files_read(filter(None, [*inputs, options.numerics]), options)
    protect(read, (path for paths in targets for path in paths))
    failures = 0
    for source, paths in zip(inputs, targets, strict=True):
        try:
            with within_memory(source), torch.no_grad():
                _report(source, paths, *_predicted(source, options, model, device))
        except PefnoError as error:
            if len(inputs) == 1:
                raise
            failures += 1
            say("error", [f"{source}: {str(error).removeprefix(f'{source}: ')}"])
    if failures:
        raise PefnoError(f"{failures} of {len(inputs)} inputs failed")


def _predicted(
    source: Path, options: argparse.Namespace, model: Backbone, device: torch.device
) -> tuple[Result, PlasticPrediction]:
    answer: Any
    if model.domain.plastic and model.domain.plastic.laws:
        problem = read_plastic_input(source, options)
        specimen, cell = problem.specimen, problem.cell(device)
        print(*describe_plastic_problem(str(source), problem), sep="\n", flush=True)
        say("note", specimen.notes)
        answer = predict(cell, model, steps=problem.steps, tolerance=options.tolerance)
        # Without F, the Cauchy stress takes the mean deformation from the load.
        H = magnitudes(yielding_cell(cell, problem.steps)).H
        specimen = replace(specimen, load=Load(H.double().cpu() + torch.eye(3)))
    else:  # the model knows no plastic constants, so it takes the files of an elastic one
        specimen = read_input(source, options)
        print(*describe_problem(str(source), specimen), sep="\n", flush=True)
        say("note", specimen.notes)
        elastic = on_device(specimen.cell(torch.float32), device)
        answer = predict(elastic, model, tolerance=options.tolerance)
    notes = [_MEAN_F] if answer.F is None and specimen.strain != "small" else []
    say("note", notes)
    say("warning", answer.warnings)
    specimen.notes = [*specimen.notes, *notes, *answer.warnings]
    return Result.of(specimen, answer), answer


def _report(source: Path, paths: list[Path], result: Result, answer: PlasticPrediction) -> None:
    estimate = float(answer.error_estimate[0])
    known = estimate < math.inf and answer.estimate_holds
    size = f"error estimate: {100 * estimate:.2g} %" if known else "error unknown"
    facts = {"error_estimate": estimate, "error_estimate_holds": known}
    for path in paths:
        _write(path, result, facts, f"{source.name[:30]}, {size}")
    meaning = " (relative L2; 90 % of cells like the training cells stay below it)"
    if answer.solved:
        meaning = (
            " (from the solver, since the network could not promise the tolerance; "
            "it leaves out the error of the time steps)"
        )
    lines = [*describe_result(result), f"  {size}{meaning * known}"]
    print(*lines, f"  wrote {printable(', '.join(map(str, paths)))}", sep="\n")


def _write(path: Path, result: Result, error: dict[str, Any], title: str) -> None:
    """No file holds the constants, so that none can pass for an elastic cell's solution."""
    specimen, suffix = result.problem, path.suffix.lower()
    facts = {"format_version": FORMAT_VERSION} | error
    facts |= {key: x for key in ("unit", "derivative", "notes") if (x := getattr(specimen, key))}
    fields = {"P": result.P, "grain_ids": specimen.grain_ids}
    fields |= {} if result.F is None else {"F": result.F}
    if suffix == ".npz":
        save_arrays(path, facts | fields | {"size": np.array(specimen.size)})
    elif suffix == ".vti":
        fields = {"von_mises": result.von_mises, "cauchy": result.cauchy()} | fields
        facts |= {"notes": "\n".join(specimen.notes)} if specimen.notes else {}
        write_cell_data(path, specimen, fields.items(), facts)
    elif suffix == ".png":
        from ..report.overview import write_overview

        write_overview(path, result, title)
    else:
        write_result(path, result)
