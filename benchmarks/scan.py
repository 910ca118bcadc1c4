"""A 1000 x 1000 EBSD scan from file to picture, beside numpy.loadtxt on the same file."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from .common import command, cost, show

_HEADER = """Channel Text File
XCells\t1000
YCells\t1000
Phases\t1
3.61;3.61;3.61\t90;90;90\tCopper\t11\t225
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"""


def write_scan(path: Path, scatter: float) -> None:
    """2,000 copper grains with 2 % unindexed points; ``scatter`` is that of the angles, in °."""
    rng = np.random.default_rng(0)
    y, x = 0.5 * np.indices((1000, 1000)).reshape(2, -1)
    grains = KDTree(500 * rng.random((2000, 2))).query(np.c_[x, y])[1]
    euler = rng.uniform(2, [358, 178, 358], (2000, 3))[grains] + rng.normal(0, scatter, (x.size, 3))
    phase, ones = rng.random(x.size) > 0.02, np.ones(x.size)
    rows = np.c_[phase, x, y, 8 * phase, 3 * ~phase, euler, 0.5 * ones, 120 * ones, 0 * ones]
    form = "%d\t%.4f\t%.4f\t%d\t%d\t%.4f\t%.4f\t%.4f\t%.4f\t%d\t%d"
    np.savetxt(path, rows, form, header=_HEADER, comments="")


def main() -> None:
    """The two commands take turns, and each one's best run counts."""
    for name, scatter in {"one orientation a grain": 0.0, "one for each point": 0.3}.items():
        with tempfile.TemporaryDirectory() as folder:
            write_scan(scan := Path(folder, "scan.ctf"), scatter)
            codes = [
                f"import numpy; numpy.loadtxt({str(scan)!r}, skiprows=6)",
                command("predict", scan, "--out", scan.with_suffix(".png")),
            ]
            rounds = [[cost(code) for code in codes] for _ in range(2)]
        (peer, _), (ours, peak) = np.min(rounds, axis=0)
        show(name, f"{ours:.1f} s, {ours / peer:.1f} times loadtxt's {peer:.2f} s; {peak:.2f} GB")


if __name__ == "__main__":
    main()
