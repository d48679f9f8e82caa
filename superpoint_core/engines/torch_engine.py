"""The reference engine: torch in FP32, on the CPU or CUDA."""

import torch

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.models.network import Network, heatmap_from_logits
from superpoint_core.models.weights import Weights


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("device cuda was asked for, but torch sees no CUDA device; use cpu")
    return torch.device(name)


class TorchEngine:
    trimmed = None

    def __init__(self, weights: Weights, device: str, threads: int) -> None:
        self._device = choose_device(device)
        self._network = Network.from_weights(weights).to(self._device)
        self.description = f"torch fp32 on {self._device}"
        if threads:
            torch.set_num_threads(threads)

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        with torch.inference_mode():
            logits, descriptors = self._network(torch.from_numpy(images)[:, None].to(self._device))
            heatmaps = heatmap_from_logits(logits)[:, 0].contiguous().cpu().numpy()
            if descriptors is None:
                return heatmaps, None
            return heatmaps, descriptors.permute(0, 2, 3, 1).contiguous().cpu().numpy()

    def expect_any_size(self) -> None:
        """It takes any size as it is."""

    def close(self) -> None:
        self._network.cpu()
