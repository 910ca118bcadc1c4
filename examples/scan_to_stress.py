"""From an EBSD scan to a stress map. The scan, of a duplex steel, is made up here."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from lightning_pefno.inference import predict
from lightning_pefno.io import Result, read_problem
from lightning_pefno.report.overview import write_overview

# Seventy grains of two phases, on 160 x 120 points that are 0.5 µm apart.
rng = np.random.default_rng(0)
y, x = 0.5 * np.indices((120, 160)).reshape(2, -1)
distances, grains = KDTree(rng.random((70, 2)) * [80, 60]).query(np.c_[x, y], k=2)
phase = rng.integers(1, 3, 70)[grains[:, 0]]
euler = Rotation.random(70, rng).as_euler("ZXZ", degrees=True)[grains[:, 0]] % 360
# As in a real scan, some points on the grain boundaries are not indexed.
phase[(np.ptp(distances, axis=1) < 0.4) & (rng.random(x.size) < 0.3)] = 0
header = """Channel Text File
Phases\t2
3.66;3.66;3.66\t90;90;90\tIron fcc\t11\t225
2.87;2.87;2.87\t90;90;90\tIron bcc\t11\t229
Phase\tX\tY\tEuler1\tEuler2\tEuler3"""
np.savetxt("scan.ctf", np.c_[phase, x, y, euler], "%g", "\t", header=header, comments="")

# The phases' names and lattices give the elastic constants.
problem = read_problem("scan.ctf", load="tension_x=0.1%")
result = Result.of(problem, predict(problem.cell(), tolerance=1e-3))
write_overview(Path("scan.png"), result, "scan.ctf")
print(*problem.notes, sep="\n")
print(f"The largest von Mises stress is {result.von_mises.max() / 1e6:.0f} MPa. See scan.png.")
