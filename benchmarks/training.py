"""A training step of the default PeFNO beside neuraloperator's FNO (64², batch 8)."""

import torch
from neuralop.models import FNO

from lightning_pefno import nn
from lightning_pefno.mechanics import solve
from lightning_pefno.training import PeFNO
from lightning_pefno.training.batch import Batch

from .common import best_seconds, cells, show


def main() -> None:
    """The peer has the same layers and modes, and is spared our head and our loss weights."""
    cell = cells(8)
    batch = Batch(cell, solve(cell).P.float(), torch.ones(8), torch.arange(8))
    ours, tuned = PeFNO(), PeFNO(nn.Projection(), backbone=nn.FNO(features=nn.Physical()))
    for model in ours, tuned:
        model.backbone.build(nn.Domain.of([cell]), model.head)
    peer = FNO((64, 64), 2, 9, 20, 4, positional_embedding=None, use_channel_mlp=False)
    x, y = torch.randn(8, 2, 64, 64), torch.randn(8, 9, 64, 64)
    fused = [torch.optim.AdamW(model.parameters(), fused=True) for model in (ours, tuned)]
    plain = torch.optim.AdamW(peer.parameters())  # the fused one takes no complex weights

    def step(loss: torch.Tensor, optimizer: torch.optim.Optimizer) -> None:
        optimizer.zero_grad()
        loss.mean().backward()
        optimizer.step()

    seconds = best_seconds(
        {
            "ours": lambda: step(ours.loss(ours(cell), batch), fused[0]),
            "tuned": lambda: step(tuned.loss(tuned(cell), batch), fused[1]),
            "neuraloperator": lambda: step((peer(x) - y).abs(), plain),
        },
        rounds=60,
    )
    for name, model in ("ours", ours), ("neuraloperator", peer):
        count = sum(p.numel() * (1 + p.is_complex()) for p in model.parameters())
        show(name, f"{1e3 * seconds[name]:.0f} ms, {count:,} real parameters")
    show("ours is faster by", f"{seconds['neuraloperator'] / seconds['ours']:.2f} times")
    show("the tuned PeFNO's step takes", f"{seconds['tuned'] / seconds['ours']:.2f} times ours")
