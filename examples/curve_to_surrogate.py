"""From a tensile curve and a scan, both made up here, to a trained surrogate and its stress map."""

from pathlib import Path

import numpy as np
from lightning.pytorch import Trainer, seed_everything
from scipy.spatial import KDTree

from lightning_pefno.calibration import calibrate
from lightning_pefno.data_modules import MaterialFile, PlasticPolycrystals, Ramp, Voronoi
from lightning_pefno.inference import predict
from lightning_pefno.io import Result, read_problem
from lightning_pefno.nn import CoarseSolve, Corrector, Projection
from lightning_pefno.report.overview import write_overview
from lightning_pefno.training import PeFNO

rng, strain = np.random.default_rng(0), np.linspace(0, 0.15, 1501)
stress = np.minimum(70e3 * strain, 210 - 110 * np.exp(-strain / 0.06)) + rng.normal(0, 0.3, 1501)
np.savetxt("test.csv", np.c_[strain, stress], "%g", ",", header="eng. strain,eng. stress (MPa)")
points = np.indices((32, 32)).reshape(2, -1).T[:, ::-1]
euler = rng.uniform(0, [360, 90, 90], (20, 3))[KDTree(32 * rng.random((20, 2))).query(points)[1]]
header = "Channel Text File\nPhases\t1\n4.05;4.05;4.05\t90;90;90\tAluminium\t11\t225\n"
header += "Phase\tX\tY\tEuler1\tEuler2\tEuler3"
np.savetxt("scan.ctf", np.c_[np.ones(1024), points, euler], "%g", "\t", header=header, comments="")

fit = calibrate("test.csv", "aluminium", "fit", texture="scan.ctf")
metal = MaterialFile(Path("fit/material.yaml"), {"xi_0_sl": (0.9, 1.1)}, Path("scan.ctf"))
ramp = Ramp([[1e-3, 0, 0], [0, None, 0], [0, 0, None]], duration=(10, 10))
data = PlasticPolycrystals((32, 32), 96, 8, 0, 40, Voronoi((15, 25)), metal, ramp)
seed_everything(0)
rough = CoarseSolve(increments=3, iterations=6, correction=0.02)
model = PeFNO(Projection(), backbone=Corrector(features=rough), l2_loss=True)
Trainer(max_epochs=8, logger=False, enable_checkpointing=False).fit(model, data)

problem = read_problem("scan.ctf", "fit/material.yaml", "tension_x=1%", plastic=True)
answer = predict(problem.cell(), model.requires_grad_(False), steps=problem.steps)
write_overview(Path("stress.png"), Result.of(problem, answer), "scan.ctf")
print(f"misfit {fit.rms_MPa:.2f} MPa, error estimate {answer.error_estimate[0]:.1%}")
