"""Train a surrogate of plastic aluminium, and draw its stress-strain curve beside the solver's."""

import matplotlib.pyplot as plt
import numpy as np
from lightning.pytorch import Trainer, seed_everything

from lightning_pefno.data_modules import PlasticPolycrystals, Ramp, SlippingCrystals
from lightning_pefno.inference import predict
from lightning_pefno.nn import CoarseSolve, Corrector, Projection
from lightning_pefno.plasticity import PlasticCell, simulate
from lightning_pefno.training import PeFNO

# Tension along x at 0.001 per second, for 0.5 to 10 seconds. None marks a side that is free.
ramp = Ramp([[1e-3, 0, 0], [0, None, 0], [0, 0, None]], duration=(0.5, 10), increments=20)
metal = SlippingCrystals()
data = PlasticPolycrystals((16, 16), 160, 8, 0, n_calibration=40, materials=metal, loading=ramp)

seed_everything(0)
rough = CoarseSolve(increments=3, iterations=6, correction=0.02)
model = PeFNO(Projection(), backbone=Corrector(features=rough), l2_loss=True)
Trainer(max_epochs=15, logger=False, enable_checkpointing=False).fit(model, data)

# A new cell of ten grains. The surrogate predicts each point of the curve on its own.
rng = np.random.default_rng(1)
grain_ids = data.microstructure.draw(rng, data.cell_grid)
stiffness, law, orientation = metal.draw(rng, 10)
cell = PlasticCell(grain_ids[None], stiffness, law, orientation=orientation)
solution = simulate(cell, ramp.step(10))
seconds = np.array([0.6, 1, 1.5, 2, 3, 4, 6, 8, 10])
answers = [predict(cell, model.requires_grad_(False), steps=ramp.step(t)) for t in seconds]
error = (answers[-1].P - solution.P).norm() / solution.P.norm()
print(f"error {error:.1%}, error estimate {answers[-1].error_estimate[0]:.1%}")

figure, (curve, *maps) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
curve.plot([0, *solution.time / 10], [0, *solution.P_curve[0, :, 0, 0]], label="Solver")
curve.plot(seconds / 10, [a.P[0, 0, 0].mean() for a in answers], "o", label="Surrogate")
curve.set(xlabel="strain in %", ylabel="mean $P_{11}$ in MPa")
curve.legend()
low, high = solution.P[0, 0, 0].aminmax()
for panel, title, P in zip(maps, ("Solver", "Surrogate"), (solution.P, answers[-1].P), strict=True):
    image = panel.imshow(P[0, 0, 0].T, origin="lower", vmin=low, vmax=high)
    panel.set_title(f"{title}, at 1 % strain")
figure.colorbar(image, ax=maps, label="$P_{11}$ in MPa")
figure.savefig("plastic_surrogate.png", dpi=90)
print("wrote plastic_surrogate.png")
