"""The optimiser SOAP, of Vyas et al. (arXiv 2409.11321)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import Optimizer, ParamsT
from typing_extensions import override

from ..errors import InputError


class SOAP(Optimizer):
    """Adam on the principal axes of each weight matrix's gradients. It suits small matrices.

    A parameter's last two axes make its matrices, so that a stack of layers takes one pass.

    Args:
        params: The weights, which must be real.
        lr: The learning rate.
        betas: How long the gradient's mean and its square are remembered.
        weight_decay: As in AdamW.
        interval: The axes are renewed after so many steps.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 1e-2,
        betas: tuple[float, float] = (0.9, 0.99),
        weight_decay: float = 0.0,
        interval: int = 10,
    ) -> None:
        options = {"lr": lr, "betas": betas, "weight_decay": weight_decay, "interval": interval}
        super().__init__(params, options)
        if any(weight.is_complex() for group in self.param_groups for weight in group["params"]):
            raise InputError("SOAP takes no complex weights; use AdamW")

    @torch.no_grad()
    @override
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    change = _change(torch.atleast_2d(weight.grad), self.state[weight], group)
                    weight.mul_(1 - group["lr"] * group["weight_decay"])
                    weight.sub_(change.view_as(weight))
        return loss


def _change(G: Tensor, state: dict[str, Any], options: dict[str, Any]) -> Tensor:
    """What one step takes from the matrices whose gradients are G."""
    first, second = options["betas"]
    products = {"rows": G @ G.mT, "columns": G.mT @ G}
    if not state:
        state.update(count=0, mean=torch.zeros_like(G), square=torch.zeros_like(G))
        for side, product in products.items():
            state[side] = torch.zeros_like(product)
            state[f"{side}_axes"] = state[side] + torch.eye(product.shape[-1], device=G.device)
    count = state["count"] = state["count"] + 1
    for (side, product), axis in zip(products.items(), (-2, -1), strict=True):
        state[side].lerp_(product, 1 - second)
        if count < options["interval"] or count % options["interval"] == 0:
            _renew_axes(state, side, axis)
    left, right = state["rows_axes"], state["columns_axes"]
    mean = left.mT @ state["mean"].lerp_(G, 1 - first) @ right
    square = state["square"].lerp_((left.mT @ G @ right).square_(), 1 - second)
    ratio = mean.div_(square.sqrt().add_(1e-12)).mul_(
        (1 - second**count) ** 0.5 / (1 - first**count)
    )
    # Axes that have just turned may meet a mean where they have seen no gradient yet.
    return left @ ratio.clamp_(-1, 1).mul_(options["lr"]) @ right.mT


def _renew_axes(state: dict[str, Any], side: str, axis: int) -> None:
    """One step of the power iteration, with the axes in the order of their eigenvalues."""
    axes = state[f"{side}_axes"]
    image = state[side] @ axes
    order = (axes * image).sum(-2).argsort(-1, descending=True)
    other = -1 if axis == -2 else -2
    state["square"] = state["square"].take_along_dim(order.unsqueeze(other), axis)
    state[f"{side}_axes"] = torch.linalg.qr(image.take_along_dim(order.unsqueeze(-2), -1)).Q
