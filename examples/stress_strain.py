"""Pull an aluminium polycrystal, push it back, and draw its curve and where it has slipped."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from lightning_pefno.mechanics import metal_stiffness
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate

# Forty periodic Voronoi grains on 24³ voxels, each with a random orientation.
seeds = np.random.default_rng(0).uniform(0, 24, (40, 3))
grain_ids = cKDTree(seeds, boxsize=24).query(np.moveaxis(np.indices((24, 24, 24)), 0, -1))[1]
orientation = np.roll(Rotation.random(40, 0).as_quat(), 1, axis=1)  # the scalar comes first

law = Phenopowerlaw(lattice="cF", N_sl=[12], xi_0=31e6, xi_inf=63e6, h_0=750e6, a=2.25, n=20)
cell = PlasticCell(grain_ids[None], metal_stiffness("aluminium"), law, orientation=orientation)

# Stretch along x₁ at 0.001/s with free sides. NaN marks what the other matrix prescribes.
x = np.nan
rate = np.array([[1e-3, 0, 0], [0, x, 0], [0, 0, x]])
free = np.array([[x, x, x], [x, 0, x], [x, x, 0]])
steps = [LoadStep(t=10, N=40, dot_F=rate, P=free), LoadStep(t=20, N=80, dot_F=-rate, P=free)]
result = simulate(cell, steps)

figure, (curve, section) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
strain, stress = result.F_curve[0, :, 0, 0] - 1, result.P_curve[0, :, 0, 0]
curve.plot([0, *100 * strain], [0, *stress / 1e6])
curve.set(xlabel="strain / %", ylabel="stress $P_{11}$ / MPa")
curve.grid()
image = section.imshow(result.slip[0, :, :, 0].T, origin="lower")
section.set(xlabel="$x_1$ / voxels", ylabel="$x_2$ / voxels")
figure.colorbar(image, label="accumulated slip")
figure.savefig("stress_strain.png", dpi=110)
print(f"largest stress {abs(stress).max() / 1e6:.0f} MPa; wrote stress_strain.png")
