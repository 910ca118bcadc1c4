"""The options of the commands that read users' files. Nothing heavy is imported before parsing."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, printable

if TYPE_CHECKING:
    import torch

    from ..io import Problem
    from ..mechanics import Cell

INPUT_HELP = (
    ".npz; a DAMASK grid (.vti) or result (.hdf5); .dream3d; Neper's .tesr; an EBSD scan (.ang, "
    ".ctf, .h5oina, .cpr); an image, .npy or HDF5 array of labels"
)
FORMATS = ("npz", "vti", "png", "csv")


def add_input_options(parser: argparse.ArgumentParser, *, load: bool = True) -> None:
    """Add what completes an input file."""
    add = parser.add_argument_group("materials, load and grid").add_argument
    add(
        "--material",
        help="a built-in name (copper, austenite); constants (E=200GPa,nu=0.3); a name for each "
        "phase (dark=void,bright=aluminium_alloy); a CSV or YAML table; or DAMASK's material.yaml",
    )
    if load:
        add(
            "--load",
            help="tension_x=0.2%%, compression_y=100MPa, shear_xy=0.1%%, components "
            "(F22=1.004,P11=0) or DAMASK's load file (default: the input's own, else F22=1.004)",
        )
    add("--unit", help="of elastic constants that are bare numbers: Pa, kPa, MPa or GPa")
    add(
        "--edges",
        choices=("periodic", "mirror", "pad"),
        default="periodic",
        help="what lies beyond the grid: itself (default), its mirror image, or a uniform margin",
    )
    add("--voxel_size", type=_lengths, metavar="H[,H,H]", help="in place of the input's own")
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
    add("--array", metavar="NAME", help="the array of labels in any HDF5 file")
    add("--axes", choices=("xyz", "zyx"), help="the order of its axes, or an .npy file's (xyz)")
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
        choices=("willot", "spectral"),
        help="the derivative scheme (default: the checkpoint's, else the input's, else willot)",
    )


def field_parser(command: str, description: str) -> argparse.ArgumentParser:
    """The parser that ``solve`` and ``predict`` share."""
    parser = argparse.ArgumentParser(f"pefno {command}", description=description)
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=INPUT_HELP)
    parser.add_argument(
        "--out",
        action="append",
        required=True,
        help="a file (.npz fields, .vti for ParaView, .png overview, .csv grain averages), or a "
        "folder that gets all four for each input; may be repeated",
    )
    parser.add_argument(
        "--formats",
        type=parse_formats,
        default=FORMATS,
        help="for a folder (default: npz,vti,png,csv)",
    )
    parser.add_argument(
        "--strain",
        choices=("finite", "small"),
        help="the strain measure (default: the checkpoint's, else the input's, else finite; "
        "small if there are pores)",
    )
    add_device_option(parser)
    add_input_options(parser)
    return parser


def add_device_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--device``."""
    parser.add_argument("--device", default="cpu", help="such as cuda (default: cpu)")


def read_input(path: Path, options: argparse.Namespace) -> "Problem":
    """Read one input as the options say."""
    from ..io import read_problem

    load = getattr(options, "load", None)
    problem = read_problem(path, options.material, load, **reading_options(options))
    problem.derivative = options.derivative or problem.derivative
    problem.strain = getattr(options, "strain", None) or problem.strain
    return problem


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that `read_problem` and `read_specimen` share."""
    names = "unit", "edges", "voxel_size", "scan_frame", "threshold", "seed"
    unclear = "angles", "first_phase", "array", "axes"
    return {name: getattr(options, name) for name in names + unclear}


def files_read(inputs: Iterable[Path], options: argparse.Namespace) -> list[Path]:
    """Every path that a command may read, and so must not write."""
    named = (getattr(options, name, None) for name in ("material", "load", "ckpt_path"))
    paths = [*inputs, *(Path(name) for name in named if name)]
    return paths + [p.with_name("material.yaml") for p in paths if p.suffix.lower() == ".vti"]


def checked_device(name: str) -> "torch.device":
    """A device that can hold a tensor."""
    import torch

    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:100]
        raise InputError(f"--device {name} cannot be used: {cause}") from error
    return torch.device(name)


def on_device(cell: "Cell", device: "torch.device") -> "Cell":
    """The cell with its constants on a device."""
    if device.type == "cpu":
        return cell
    return cell.replace(cell.stiffness.transformed(lambda x: x.to(device)))


def say(kind: str, messages: Iterable[str]) -> None:
    """Print notes, warnings or errors, without control characters and clear of a progress bar."""
    from tqdm import tqdm

    for message in messages:
        tqdm.write(f"{kind}: {printable(message)}", file=sys.stderr)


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


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0, not {text!r}")
    return int(text)


def parse_formats(text: str) -> tuple[str, ...]:
    """The suffixes in the value of ``--formats``."""
    formats = tuple(word.strip(" .").lower() for word in text.split(","))
    if not set(formats) <= set(FORMATS):
        raise argparse.ArgumentTypeError(f"expected some of {','.join(FORMATS)}, not {text!r}")
    return formats
