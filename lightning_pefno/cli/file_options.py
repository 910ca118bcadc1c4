"""The options of the commands that read users' files. Nothing heavy is imported before parsing."""

import argparse
import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, printable

if TYPE_CHECKING:
    from ..io import Problem

INPUT_HELP = (
    ".npz; a DAMASK grid (.vti, .geom) or result (.hdf5); .dream3d; Neper's .tesr; an EBSD scan "
    "(.ang, .ctf, .h5oina, .cpr, .h5, .txt); an image, .npy or HDF5 array of labels"
)
FORMATS = ("npz", "vti", "png", "csv")


class _Once(argparse.Action):
    """A second value would drop the first, where its user may well mean both."""

    def __call__(self, parser: Any, options: Any, value: Any, option: str | None = None) -> None:
        first = getattr(options, self.dest)
        if first not in (None, value) and (self.dest == "load" or ("=" in first and "=" in value)):
            remedy = "join the parts with commas, or put them into one file"
            raise InputError(f"{option} is given twice, as {first} and as {value}; {remedy}")
        setattr(options, self.dest, value)


def add_input_options(parser: argparse.ArgumentParser, *, load: bool = True) -> None:
    """Add what completes an input file."""
    add = parser.add_argument_group("materials, load and grid").add_argument
    add(
        "--material",
        action=_Once,
        help="a built-in name (copper, austenite); constants (E=200GPa,nu=0.3); a name for each "
        "phase (dark=void,bright=aluminium_alloy); a CSV or YAML table; or DAMASK's material.yaml",
    )
    if load:
        add(
            "--load",
            action=_Once,
            help="tension_x=0.2%%, compression_y=100MPa, shear_xy=0.1%%, components "
            "(F22=1.004,P11=0) or DAMASK's load file (default: the input's own; else, if elastic, "
            "F22=1.004)",
        )
    add("--unit", help="of elastic constants that are bare numbers: Pa, kPa, MPa or GPa")
    add(
        "--edges",
        choices=("periodic", "mirror", "pad"),
        default="periodic",
        help="what lies beyond the grid: itself (default), its mirror image, or a uniform margin",
    )
    add("--voxel_size", type=_lengths, metavar="H[,H,H]", help="in place of the input's own")
    add_scan_options(add)
    add(
        "--threshold",
        type=_threshold,
        default="auto",
        help="the grey value that cuts an image into two phases; none keeps every value as a "
        "label; auto (default) cuts micrographs only",
    )
    add("--seed", type=_seed, default=0, help="of the orientations of grains that have none")
    add(
        "--derivative",
        choices=("willot", "spectral", "central"),
        help="the derivative scheme (default: the checkpoint's, else the input's, else willot)",
    )
    add("--numerics", type=Path, help="DAMASK's numerics file, for its derivative scheme")


def add_scan_options(add: Callable[..., Any]) -> None:
    """Add those with which a reader is told what an ambiguous file means."""
    add(
        "--scan_frame",
        help="the frame of a scan's Euler angles: map (default, that of its x and y), edax1 to "
        "edax4, x180, y180, z180, or Bunge's angles of the turn into the map's, such as 90,0,0",
    )
    add("--angles", choices=("degrees", "radians"), help="where a scan departs from its format")
    add(
        "--first_phase",
        type=int,
        choices=(0, 1),
        help="the number that a scan's points give the first phase of its header",
    )
    add(
        "--crystal_axes",
        choices=("edax", "oxford"),
        help="x along a, or x along a* and z along c, where a file departs from its format's axes",
    )
    add("--fill_missing", action="store_true", help="complete a scan that stops in mid-row")
    add("--array", metavar="NAME", help="the array of labels in any HDF5 file, or one of its scans")
    add("--axes", choices=("xyz", "zyx"), help="the order of its axes, or an .npy file's (xyz)")


def add_history_options(parser: argparse.ArgumentParser) -> None:
    """Add what makes a plastic load history of a typed load."""
    add = parser.add_argument_group("load history").add_argument
    add("--rate", type=float, help="the strain rate of a typed load, in 1/s (default: 0.001)")
    add(
        "--duration",
        type=float,
        help="its time in seconds, in place of a rate (default for a load of stresses alone: 10)",
    )
    add(
        "--increments",
        type=int,
        help="so many equal ones for a typed load (default: at least 40, of at most 0.2%% strain)",
    )


def field_parser(command: str, description: str) -> argparse.ArgumentParser:
    """The parser that ``solve``, ``simulate`` and ``predict`` share."""
    parser = argparse.ArgumentParser(f"pefno {command}", description=description)
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=INPUT_HELP)
    parser.add_argument(
        "--out",
        action="append",
        required=True,
        help="a file (.npz fields, .vti for ParaView, .png overview, .csv grain averages or "
        "stress-strain curve), or a folder that gets all four for each input; may be repeated",
    )
    parser.add_argument(
        "--formats",
        type=_formats,
        default=FORMATS,
        help="for a folder (default: npz,vti,png,csv)",
    )
    parser.add_argument(
        "--strain",
        choices=("finite", "small"),
        help="the strain measure (default: the checkpoint's, else the input's, else finite; "
        "small if an elastic cell has pores)",
    )
    group = parser.add_argument_group("the grid's error")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--refine",
        type=_split,
        metavar="R",
        help="split each voxel R times along each axis, and give the means over the input's voxels",
    )
    either(
        "--accuracy",
        type=_accuracy,
        metavar="5%",
        help="choose that split, the tolerance and the increments for this total error of P",
    )
    group.add_argument(
        "--keep_fine",
        action="store_true",
        help="also write the split grid's fields, as NAME_fine.npz and NAME_fine.vti",
    )
    add_device_option(parser)
    add_input_options(parser)
    return parser


def add_device_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--device``."""
    parser.add_argument("--device", default="cpu", help="such as cuda (default: cpu)")


def read_input(path: Path, options: argparse.Namespace, plastic: bool | None = False) -> "Problem":
    """Read one input, with every option that `read_problem` has a keyword for."""
    from ..io import read_problem

    keywords = inspect.signature(read_problem).parameters.keys() - {"path", "plastic"}
    given = {name: value for name, value in vars(options).items() if name in keywords}
    problem = read_problem(path, plastic=plastic, **given)
    problem.strain = getattr(options, "strain", None) or problem.strain
    if problem.plastic and problem.strain == "small":
        raise InputError("plastic flow is followed at finite strain; drop --strain small")
    return problem


def files_read(inputs: Iterable[Path], options: argparse.Namespace) -> list[Path]:
    """Every path that a command may read, and so must not write."""
    named = (getattr(options, name, None) for name in ("material", "load", "numerics", "ckpt_path"))
    paths = [*inputs, *(Path(name) for name in named if name)]
    return paths + [p.with_name("material.yaml") for p in paths if p.suffix.lower() == ".vti"]


def check_device(name: str) -> None:
    """Refuse a device that cannot hold a tensor."""
    if name == "cpu":
        return
    import torch

    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:100]
        raise InputError(f"--device {name} cannot be used: {cause}") from error


def say(kind: str, messages: Iterable[str]) -> None:
    """Print notes, warnings or errors, without control characters."""
    for message in messages:
        print(f"{kind}: {printable(message)}", file=sys.stderr)


def say_notes(problem: "Problem") -> None:
    """Print what was assumed in reading, with the warnings last."""
    say("note", (note for note in problem.notes if note not in problem.warnings))
    say("warning", problem.warnings)


def _lengths(text: str) -> list[float]:
    try:
        lengths = [float(word) for word in text.strip("[]").replace(",", " ").split()]
    except ValueError:
        lengths = []
    if not lengths or not all(0 < length < 1e30 for length in lengths):
        raise argparse.ArgumentTypeError(f"expected positive lengths such as 1,1,2, not {text!r}")
    return lengths


def _threshold(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, auto or none, not {text!r}") from None


def _split(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 1000):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 1000, not {text!r}")
    return int(text)


def share(text: str) -> float:
    """Read ``2%`` or ``0.02``."""
    text = text.strip().replace(",", ".")
    return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def _accuracy(text: str) -> float:
    with suppress(ValueError):
        if 0 < share(text) < 1:
            return share(text)
    raise argparse.ArgumentTypeError(f"expected a share such as 5% or 0.05, not {text!r}")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0, not {text!r}")
    return int(text)


def _formats(text: str) -> tuple[str, ...]:
    formats = tuple(word.strip(" .").lower() for word in text.split(","))
    if not set(formats) <= set(FORMATS):
        raise argparse.ArgumentTypeError(f"expected some of {','.join(FORMATS)}, not {text!r}")
    return formats
