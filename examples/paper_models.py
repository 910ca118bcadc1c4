"""Train the paper's three models on small cells, and draw their errors and divergences."""

import matplotlib.pyplot as plt
from lightning.pytorch import Trainer, seed_everything
from matplotlib.colors import LogNorm

from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.inference import predict
from lightning_pefno.mechanics import divergence
from lightning_pefno.training import PeFNO, PgFNO, PiFNO

data = Polycrystals(grid=(32, 32), n_train=400, n_val=8, n_test=1)
figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")

for column, model_class in zip(axes.T, (PgFNO, PiFNO, PeFNO), strict=True):
    seed_everything(0)
    model = model_class()
    Trainer(max_epochs=8, logger=False, enable_checkpointing=False).fit(model, data)

    batch = data.batch("test", [0])  # a cell that the model has not seen, and its true stress
    P = predict(batch.cell, model).P.detach()
    error = (P - batch.P)[0, 1, 1].abs()
    imbalance = divergence(P.double(), batch.cell.grid)[0].norm(dim=0)

    upper = column[0].imshow(error.T, origin="lower", vmin=0, vmax=60)
    lower = column[1].imshow(imbalance.T, "magma", LogNorm(1e-4, 1e3), origin="lower")
    column[0].set_title(model_class.__name__)

figure.colorbar(upper, ax=axes[0], label="error of $P_{22}$ in MPa")
figure.colorbar(lower, ax=axes[1], label="|div P| in MPa per cell edge")
figure.savefig("paper_models.png", dpi=90)
print("wrote paper_models.png")
