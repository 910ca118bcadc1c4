"""``pefno to-damask``: a generated cell, or any input, as the input of DAMASK's grid solver."""

import argparse
from pathlib import Path

from .. import file_options
from ..destinations import protect


def main(argv: list[str]) -> None:
    """Write the four files that DAMASK needs."""
    generated = any(word.split("=")[0] == "--config" for word in argv)
    parser = _parser(generated)
    options, overrides = (
        parser.parse_known_args(argv) if generated else (parser.parse_args(argv), [])
    )

    from ...io.damask import writer

    targets = [options.out / name for name in writer.FILES]
    if generated:
        from ..config import build_datamodule

        protect([Path(options.config)], targets, overwrite=options.overwrite)
        datamodule = build_datamodule(["--config", options.config, *overrides])
        cell, steps = datamodule.problem(options.split, options.index)
        problem = writer.problem_of_cell(cell, "MPa", steps)
    else:
        read = file_options.files_read([options.input], options)
        protect(read, targets, overwrite=options.overwrite)
        problem = file_options.read_input(options.input, options, options.plastic)
    if problem.strain == "small":
        problem.notes.append("DAMASK solves at finite strain, so compare with --strain finite")
    file_options.say_notes(problem)
    writer.write_damask_input(options.out, problem)
    print(f"wrote {', '.join(writer.FILES)} to {options.out}. There, compare")
    print(f"  {writer.COMMAND}")
    command = "simulate" if problem.plastic else "solve"
    print(f"  pefno {command} grid.vti --load load.yaml --numerics numerics.yaml --out ours")


def _parser(generated: bool) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pefno to-damask",
        usage="%(prog)s (--config FILE [overrides] [--split S] [--index N] | INPUT [options]) "
        "--out DIR",
        description="Write a generated cell, or any input, for DAMASK's grid solver.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for DAMASK's files")
    add("--overwrite", action="store_true", help="replace DAMASK files that are already there")
    add("--config", metavar="FILE", help="the config whose data holds the cell")
    add("--split", choices=("train", "val", "test"), default="test", help="(default: test)")
    add("--index", type=int, default=0, metavar="N", help="of the cell in its split (default: 0)")
    if not generated:
        add("input", type=Path, metavar="INPUT", help=file_options.INPUT_HELP)
        add(
            "--plastic",
            action=argparse.BooleanOptionalAction,
            help="write the job of simulate, not that of solve (default: if DAMASK's material "
            "file names a plastic law)",
        )
        file_options.add_input_options(parser)
        file_options.add_history_options(parser)
    return parser
