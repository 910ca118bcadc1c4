"""What the columns of a scan mean: which points are missing, the angles' unit, the phases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...crystal.checks import Floats, Integers
from ...errors import InputError
from ..microstructure import Phase, describe_phases
from ..orientations import UNINDEXED
from ..parsing.text import plain_key
from ..reading import Reading

Mask = NDArray[np.bool_]

_NO_PHASE = ("notindexed", "unindexed", "nonindexed", "zerosolution", "zerosolutions")


def without_angles(euler: Floats, *qualities: NDArray[Any]) -> Mask:
    """Find the points of (..., 3) whose angles only hold a place.

    Those are NaN, three times 4π, or three zeros beside a quality of zero. A quality that is zero
    throughout was not recorded, and then three zeros are an orientation like any other.
    """
    missing = np.asarray(~np.isfinite(euler).all(axis=-1))
    for marker in (4 * np.pi, 720):
        missing |= (np.abs(euler - marker) < 1e-2).all(axis=-1)
    zero = ~euler.any(axis=-1)
    for quality in qualities:
        if (quality > 0).any():
            missing |= zero & ~(quality > 0)
    return missing


def in_radians(euler: Floats, indexed: Mask, unit: str, reading: Reading) -> Floats:
    """Convert angles from the ``unit`` that their format prescribes, unless they belie it."""
    if reading.angles is None:
        largest = float(np.abs(euler[indexed]).max(initial=0))
        if unit == "radians" and largest > 2 * np.pi + 0.1:
            raise InputError(
                f"an Euler angle is {largest:g}, but this format holds radians, not degrees; "
                "say which they are with --angles degrees or --angles radians"
            )
        if unit == "degrees" and 0 < largest <= 2 * np.pi + 0.1:
            raise InputError(
                "no Euler angle is above 2 pi, so they look like radians, but this format holds "
                "degrees; say which they are with --angles radians or --angles degrees"
            )
    euler = np.asarray(euler, np.float64)
    return np.radians(euler) if (reading.angles or unit) == "degrees" else euler


def number_phases(
    phase: Floats, failed: Mask, measured: Mask, phases: dict[int, Phase], reading: Reading
) -> tuple[Integers, dict[int, Phase]]:
    """Return each point's key in the phases, or `UNINDEXED`, and the phases by those keys.

    Most files count phases from 1 and write 0 for a point that was not indexed. EDAX writes 0 for
    the only phase of a scan, and some converters count from 0.

    Args:
        phase: The file's column.
        failed: The points that other columns show to be unindexed.
        measured: The points that, but for their phase, look indexed.
        phases: As the header numbers them, or else from 1.
        reading: ``first_phase`` settles what 0 means.
    """
    phase = np.asarray(phase, np.float64)
    failed = failed | ~(phase >= 0)
    if reading.first_phase is not None:
        shift = reading.first_phase - min(phases)
        phases = {number + shift: entry for number, entry in phases.items()}
    elif 0 not in phases and (measured & ~failed & (phase == 0)).any():
        last_is_unused = not (phase[~failed] == max(phases)).any()
        if len(phases) == 1 and last_is_unused:
            phase = np.where(phase == 0, max(phases), phase)
        elif last_is_unused:
            raise InputError(
                f"the header lists the phases {describe_phases(phases)}, but measured points have "
                f"phase 0 and none has {max(phases)}; add --first_phase 0 if the points count "
                "phases from 0, or --first_phase 1 if 0 means unindexed"
            )
    blank = [number for number, entry in phases.items() if plain_key(entry.name) in _NO_PHASE]
    failed |= np.isin(phase, blank if 0 in phases else [0, *blank])
    if (unknown := ~failed & ~np.isin(phase, list(phases))).any():
        raise InputError(
            f"a point has phase {phase[unknown][0]:g}, which the header does not list; "
            f"it has {describe_phases(phases)}"
        )
    return np.where(failed, UNINDEXED, phase).astype(np.int64), phases


def check_acquisition_frame(degrees: list[float], reading: Reading) -> None:
    """Refuse a scan whose header turns the sample's axes against those of the scanned surface."""
    if reading.scan_frame is None and any(angle % 360 for angle in degrees):
        turn, back = (",".join(f"{a % 360:g}" for a in x) for x in (degrees, -np.flip(degrees)))
        raise InputError(
            f"the header turns the sample's axes by the Euler angles {turn} against the scanned "
            "surface, so the angles may not refer to the map; add --scan_frame map if they do, "
            f"or --scan_frame {back} to undo that turn"
        )
