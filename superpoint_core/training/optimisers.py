"""AdamW, and Muon (Jordan et al. 2024), which gets a small network further in the same steps."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from superpoint_core.training.recipe import TrainingStage

_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.7750, 2.0315)  # repeated, it moves every singular value to about 1
_ITERATIONS = 5
_ADAM_STEP_SIZE = 0.2  # the usual size of Adam's update, so that one learning rate serves both


def optimisers_for(network: torch.nn.Module, stage: TrainingStage) -> list[torch.optim.Optimizer]:
    """Together they cover each parameter once."""
    options: dict[str, Any] = {"lr": stage.learning_rate, "weight_decay": stage.weight_decay}
    if stage.optimiser == "adamw":
        return [torch.optim.AdamW(network.parameters(), fused=True, **options)]
    kernels = [parameter for parameter in network.parameters() if parameter.ndim > 1]
    others = [parameter for parameter in network.parameters() if parameter.ndim == 1]
    adam = torch.optim.AdamW(others, stage.learning_rate, weight_decay=0, fused=True)
    return [adam, Muon(kernels, options)]


class Muon(torch.optim.Optimizer):
    """torch's own takes no convolution kernels, and computes in bf16, which most CPUs emulate."""

    def __init__(self, kernels: Iterable[Tensor], options: dict[str, Any]) -> None:
        super().__init__(kernels, options)

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for kernel in group["params"]:
                if kernel.grad is None:
                    continue
                gradient, state = kernel.grad.flatten(1), self.state[kernel]
                if not state:
                    state["momentum"] = torch.zeros_like(gradient)
                momentum = state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
                direction = orthogonalised(gradient.lerp(momentum, _MOMENTUM))
                size = group["lr"] * _ADAM_STEP_SIZE * max(direction.shape) ** 0.5
                kernel.mul_(1 - group["lr"] * group["weight_decay"])
                kernel.sub_(direction.reshape(kernel.shape), alpha=size)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with the same singular vectors and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    if torch.is_autocast_enabled(matrix.device.type):  # too coarse for the shortcut below
        for _ in range(_ITERATIONS):
            gram = matrix @ matrix.T
            terms = torch.addmm(gram, gram, gram, beta=_QUINTIC[1], alpha=_QUINTIC[2])
            matrix = torch.addmm(matrix, terms, matrix, beta=_QUINTIC[0])
        return matrix.float()
    # Iterating on the small Gram matrix spares all but two products with the wide one.
    gram = matrix @ matrix.T
    total = identity = torch.eye(len(gram), device=gram.device)
    for _ in range(_ITERATIONS):
        factor = _QUINTIC[0] * identity + _QUINTIC[1] * gram + _QUINTIC[2] * gram @ gram
        total, gram = factor @ total, factor @ gram @ factor
    return total @ matrix
