"""The torch module of an architecture. Only training and the torch engine import this."""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from superpoint_core.models.architectures import (
    CELL,
    DESCRIPTORS,
    DUSTBIN,
    INPUT,
    LOGITS,
    VARIANCE_FLOOR,
    Architecture,
    CellLogits,
    Conv,
    MaxPool,
)
from superpoint_core.models.weights import Weights

_DUSTBIN_PRIOR = 5.0


class _ConvBlock(nn.Module):
    def __init__(self, layer: Conv, in_channels: int, epsilon: float) -> None:
        super().__init__()
        self.layer = layer
        self.conv = nn.Conv2d(
            in_channels, layer.channels, layer.kernel, layer.stride, layer.padding
        )
        self.norm = (
            nn.Identity() if layer.norm == "none" else nn.BatchNorm2d(layer.channels, epsilon)
        )

    def forward(self, x: Tensor) -> Tensor:
        if self.layer.norm == "after_relu":
            x = self.conv(x)
            return self.norm(x.relu_() if self.layer.relu else x)
        if self.layer.norm == "before_relu" and self.training and not self.norm.training:
            x = self._folded(x)
        else:
            x = self.norm(self.conv(x))
        return x.relu_() if self.layer.relu else x

    def _folded(self, x: Tensor) -> Tensor:
        """A frozen norm goes into the kernel, which spares its passes over the image."""
        conv, norm = self.conv, cast(Any, self.norm)
        gain = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
        bias = norm.bias + (conv.bias - norm.running_mean) * gain
        kernel = conv.weight * gain[:, None, None, None]
        return functional.conv2d(x, kernel, bias, self.layer.stride, self.layer.padding)


class Network(nn.Module):
    """Grey images (B, 1, H, W) in 0..1 to cell logits and, if asked, a descriptor map."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        channels = architecture.channels
        for conv in architecture.convolutions:
            block = _ConvBlock(conv, channels[conv.source], architecture.norm_epsilon)
            self.add_module(conv.name, block)
        # Most cells hold no point; starting from there saves the steps that would learn it.
        last = self.get_submodule("dustbin" if "dustbin" in channels else LOGITS)
        biases = [bias for name, bias in last.named_parameters() if name.endswith("bias")]
        biases[-1].data[-1] += _DUSTBIN_PRIOR
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @classmethod
    def from_weights(cls, weights: Weights) -> "Network":
        network = cls(weights.architecture)
        state = {name: torch.tensor(value) for name, value in weights.tensors.items()}
        network.load_state_dict(state)
        return network.eval()

    def to_weights(self) -> Weights:
        state = self.state_dict()
        names = self.architecture.tensor_shapes()
        tensors = {name: state[name].float().cpu().numpy().copy() for name in names}
        return Weights(self.architecture, tensors)

    def forward(self, images: Tensor, describe: bool = True) -> tuple[Tensor, Tensor | None]:
        architecture = self.architecture
        if architecture.standardise_input:
            images = self._standardise(images)
        # Only these strides tell torch that one channel comes last, as all later ones do.
        values = {INPUT: images[:, 0, :, :, None].permute(0, 3, 1, 2)}
        for layer in architecture.layers if describe else architecture.layers_for(LOGITS):
            x = values[layer.source]
            if isinstance(layer, Conv):
                x = self.get_submodule(layer.name)(x).contiguous(memory_format=torch.channels_last)
            elif isinstance(layer, MaxPool):
                x = functional.max_pool2d(x, 2)
            elif isinstance(layer, CellLogits):
                pixels = functional.pixel_unshuffle(functional.pixel_shuffle(x, CELL // 2), CELL)
                x = torch.cat([pixels, values[layer.coarse]], dim=1)
            else:
                coarse = functional.interpolate(
                    values[layer.coarse], scale_factor=2, mode="bilinear", align_corners=False
                )
                x = (x + coarse).relu_()
            values[layer.name] = x
        descriptors = values.get(DESCRIPTORS)
        if descriptors is not None:
            descriptors = descriptors.float()
            if architecture.normalise_descriptor_map:
                descriptors = functional.normalize(descriptors, dim=1)
        return values[LOGITS].float(), descriptors

    def _standardise(self, images: Tensor) -> Tensor:
        variance, mean = torch.var_mean(images, dim=(2, 3), keepdim=True, correction=0)
        images = (images - mean) * torch.rsqrt(variance + VARIANCE_FLOOR)
        if self.training:
            # In use a crop is part of a larger frame, whose mean and contrast are not its own.
            gain = torch.empty_like(mean).uniform_(-0.9, 0.3).exp()
            images = images * gain + torch.randn_like(mean) * (1.2 - gain).clamp(min=0.1)
        return images


def heatmap_from_logits(logits: Tensor) -> Tensor:
    """(B, 65, h, w) cell logits to a (B, 1, 8h, 8w) map of point probabilities."""
    return functional.pixel_shuffle(logits.softmax(dim=1)[:, :DUSTBIN], CELL)
