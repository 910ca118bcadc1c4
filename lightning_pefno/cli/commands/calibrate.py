"""``pefno calibrate``: fit a material's plastic constants to measured curves."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import printable
from ..file_options import say, share
from ..testing_options import TEXTURE_HELP, add_texture_options, check_folder, show

if TYPE_CHECKING:
    from ...calibration import Fit


def main(argv: list[str]) -> None:
    """Fit, and print each constant with its interval."""
    options = _parser().parse_args(argv)

    from ...calibration.fit import FILES, calibrate

    check_folder(options, [*options.curves, *filter(None, [options.texture])], FILES)
    found = calibrate(**vars(options), progress=show)
    print(*map(printable, _lines(found)), sep="\n")
    say("warning", found.warnings)
    print(f"wrote {', '.join(FILES)} to {options.out}")


def _lines(found: "Fit") -> list[str]:
    lines = [f"{'constant':<14}{'value':>10}   90 % interval"] * bool(found.constants)
    for key, (*numbers, unit, determined) in found.constants.items():
        value, low, high = (x / 1e6 if unit == "Pa" else x for x in numbers)
        unit = {"Pa": " MPa", "1": ""}.get(unit, f" {unit}")
        remark = "" if determined else ", not determined"
        lines.append(f"{key:<14}{value:>10.4g}   {low:.4g} to {high:.4g}{unit}{remark}")
    lines.append(
        f"RMS misfit {found.rms_MPa:.3g} MPa, and {found.rms_larger_cell_MPa:.3g} MPa on a larger "
        f"cell; the time steps cause about {found.time_error_MPa:.2g} MPa"
    )
    if len(found.curves) > 1:
        lines += [f"  {curve['name']}: {curve['rms_MPa']:.3g} MPa" for curve in found.curves]
    lines += [f"these trade against each other: {', '.join(keys)}" for keys in found.trade_offs]
    return lines + [found.further_test] * bool(found.further_test)


def numbers(text: str) -> list[float]:
    """One number, or one for each test."""
    return [float(word) for word in text.split(",")]


def words(text: str) -> list[str]:
    """One word, or one for each test."""
    return [word.strip() for word in text.split(",")]


def strains(text: str) -> tuple[float, float]:
    """A lower and a higher one."""
    low, high = map(share, text.split(","))
    return low, high


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pefno calibrate",
        description="Fit the plastic constants of a material to measured stress-strain curves.",
        epilog="Example: pefno calibrate tensile.csv --material aluminium --out fit/",
    )
    add = parser.add_argument
    add("curves", nargs="+", type=Path, metavar="CURVE", help="a text file, or an .xlsx workbook")
    add("--material", required=True, help="the start: a built-in metal, or DAMASK's material.yaml")
    add("--texture", type=Path, metavar="FILE", help=f"{TEXTURE_HELP} (default: random)")
    add(
        "--fit",
        metavar="NAMES",
        help="the constants, as in xi_0,h_0 or xi_0[2] for one family; none only judges the "
        "material (default: those that the tests can determine)",
    )
    add("--tests", help="those to fit, by number or name, as in 1,3; or all")
    add(
        "--columns",
        action="append",
        metavar="STRAIN,STRESS",
        help="by number or title; once, or once for each file",
    )
    add("--cuts", type=int, default=1, help="cut each increment into so many (default: 1)")
    add("--between", type=strains, metavar="2%,15%", help="fit only between these strains")
    add = parser.add_argument_group(
        "tests", "Each takes one value, or one for each test."
    ).add_argument
    add("--stress_unit", type=words, help="such as MPa, ksi, N or kN, where the file has none")
    add("--strain_unit", type=words, help="such as 1, %% or mm, where the file has none")
    add("--measure", type=words, help="engineering or true, where the file does not say")
    add("--mode", type=words, help="tension, or compression that is recorded as positive")
    add("--area", type=numbers, metavar="MM2", help="the cross-section, for a force")
    add("--gauge", type=numbers, metavar="MM", help="the gauge length, for an extension")
    add("--rate", type=numbers, metavar="R", help="in 1/s (default: from the times, else 0.001)")
    add(
        "--angle", type=numbers, help="of the load, in degrees from x1 (default: the titles', or 0)"
    )
    add("--slope", type=numbers, metavar="GPA", help="the curve's elastic slope (default: found)")
    add_texture_options(parser, grid=12)
    return parser
