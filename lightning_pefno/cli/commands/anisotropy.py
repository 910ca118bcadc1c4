"""``pefno anisotropy``: virtual tests of a sheet."""

import argparse
from pathlib import Path

from ..file_options import share
from ..testing_options import TEXTURE_HELP, add_texture_options, check_folder, show


def main(argv: list[str]) -> None:
    """Test the sheet, and print its yield stress and r-value against the angle."""
    parser = argparse.ArgumentParser(
        "pefno anisotropy",
        description="Find a sheet's yield stresses, r-values and yield locus, and fit Hill 1948 "
        "and Yld2000-2d to them. It is rolled along x1, and x3 is its normal.",
        epilog="Example: pefno anisotropy scan.ctf --material fit/material.yaml --out sheet/",
    )
    add = parser.add_argument
    add("texture", metavar="INPUT", help=f"the word random; {TEXTURE_HELP}")
    add("--material", help="a built-in metal, or DAMASK's material.yaml")
    add(
        "--plastic_strain",
        type=share,
        default=0.002,
        help="of tension along x1, which sets the plastic work of all tests (default: 0.2%%)",
    )
    add("--rate", type=float, default=1e-3, help="the strain rate, in 1/s (default: 0.001)")
    add_texture_options(parser, grid=20)
    options = parser.parse_args(argv)

    from ...calibration.sheet import FILES, anisotropy

    check_folder(options, [Path(options.texture)], FILES)
    options.texture = None if options.texture == "random" else options.texture
    sheet = anisotropy(**vars(options), progress=show)
    print("angle   yield stress / MPa   r-value")
    for angle, stress, r in zip(sheet.angles, sheet.yield_stress, sheet.r_value, strict=True):
        print(f"{angle:>5g}{stress:>21.2f}{r:>10.3f}")
    for name, fit in sheet.fits.items():
        print(f"{name} misses by {fit['rms_MPa']:.2g} MPa, and r by {fit['rms_r_value']:.2g} (RMS)")
    print(f"wrote {', '.join(FILES)} to {options.out}")
