"""Follow a load cycle with our trained local operator, beside the solver."""

import matplotlib.pyplot as plt
import numpy as np

from lightning_pefno.data_modules import Paths, PlasticPolycrystals
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.plasticity import LoadStep, simulate

model = load_surrogate(packaged_checkpoint().with_name("local_paths.ckpt"))
cell, _ = PlasticPolycrystals((32, 32), loading=Paths()).problem("test", 0)
rate = np.diag([8e-4, -6e-4, 0])
steps = [LoadStep(3, 24, dot_F=rate), LoadStep(6, 48, dot_F=-rate)]
answers = {"Solver": simulate(cell, steps), "Network": predict(cell, model, steps=steps)}

figure, (curve, *maps) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
low, high = answers["Solver"].P[0, 0, 0].aminmax()
for panel, (name, answer) in zip(maps, answers.items(), strict=True):
    curve.plot(100 * (answer.F_curve[0, :, 0, 0] - 1), answer.P_curve[0, :, 0, 0], label=name)
    image = panel.imshow(answer.P[0, 0, 0].T, origin="lower", vmin=low, vmax=high)
    panel.set_title(f"{name}, at the end")
curve.set(xlabel="strain in %", ylabel="mean $P_{11}$ in MPa")
curve.legend()
figure.colorbar(image, ax=maps, label="$P_{11}$ in MPa")
figure.savefig("plastic_surrogate.png", dpi=90)
