"""Give a network of your own the paper's head, train it, and predict from its checkpoint."""

import matplotlib.pyplot as plt
from lightning.pytorch import Trainer, seed_everything
from torch import nn

from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.mechanics import divergence
from lightning_pefno.nn import FieldNetwork, Projection
from lightning_pefno.training import PeFNO


class Mine(nn.Module):
    """Maps (batch, in_channels, *grid) to (batch, out_channels, *grid)."""

    def __init__(self, in_channels: int, out_channels: int, width: int = 16) -> None:
        super().__init__()
        self.first = nn.Conv2d(in_channels, width, 5, padding=2, padding_mode="circular")
        self.second = nn.Conv2d(width, width, 5, padding=2, padding_mode="circular")
        self.last = nn.Conv2d(width, out_channels, 1)

    def forward(self, x):
        x = nn.functional.gelu(self.first(x))
        return self.last(x + nn.functional.gelu(self.second(x)))


seed_everything(0)
data = Polycrystals(grid=(32, 32), n_train=400, n_val=16, n_test=1)
model = PeFNO(head=Projection(), backbone=FieldNetwork(Mine, width=24))
trainer = Trainer(max_epochs=15, logger=False)
trainer.fit(model, data)

surrogate = load_surrogate(trainer.checkpoint_callback.best_model_path)
batch = data.batch("test", [0])
result = predict(batch.cell, surrogate)
imbalance = divergence(result.P.double(), batch.cell.grid).abs().max()
print(f"error bound {result.error_bound.item():.1%}, largest divergence {imbalance:.1e} MPa/l")

figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
low, high = batch.P[0, 1, 1].aminmax()
for panel, title, P in zip(axes, ("Solver", "Your network"), (batch.P, result.P), strict=True):
    image = panel.imshow(P[0, 1, 1].T, origin="lower", vmin=low, vmax=high)
    panel.set_title(title)
figure.colorbar(image, ax=axes, label="$P_{22}$ in MPa")
figure.savefig("own_network.png", dpi=90)
print("wrote own_network.png")
