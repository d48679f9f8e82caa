"""The CPU's graph for our own networks, without what kernels do better before and after it.

It takes the image standardised and in 4x4 blocks, which makes the one-channel stem a 2x2
convolution of 16 channels. It ends before the softmax, and before the descriptor's last two
layers, which are needed at the keypoints alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from onnx import ModelProto

from superpoint_core.arrays import Array
from superpoint_core.engines.base import padded_side
from superpoint_core.engines.onnx_graph import GraphBuilder, Precision, Shape
from superpoint_core.models.architectures import (
    VARIANCE_FLOOR,
    Architecture,
    CellLogits,
    Conv,
    UpsampleAdd,
)
from superpoint_core.models.weights import Weights
from superpoint_core.native.calling import call

_BLOCK = 4


@dataclass(frozen=True)
class _Ends:
    stem: Conv
    logits: CellLogits
    total: UpsampleAdd
    last: Conv


def _ends(architecture: Architecture) -> _Ends | None:
    stem, *_, total, last = layers = architecture.layers
    logits = next((layer for layer in layers if isinstance(layer, CellLogits)), None)
    if not logits or not isinstance(total, UpsampleAdd):
        return None
    assert isinstance(stem, Conv) and (stem.kernel, stem.stride) == (2 * _BLOCK, _BLOCK)
    assert isinstance(last, Conv) and architecture.standardise_input
    return _Ends(stem, logits, total, last)


def can_be_trimmed(architecture: Architecture) -> bool:
    return _ends(architecture) is not None


def output_names(architecture: Architecture) -> tuple[str, ...]:
    """Pixel logits, dustbins, and the descriptor's fine and coarse maps."""
    ends = _ends(architecture)
    assert ends
    return ends.logits.source, ends.logits.coarse, ends.total.source, ends.total.coarse


def build_trimmed_graph(weights: Weights, precision: Precision, shape: Shape) -> ModelProto:
    """`shape` is that of `as_blocks`, without its channels. The outputs have theirs last."""
    ends, builder = _ends(weights.architecture), GraphBuilder(weights, precision, "cpu")
    assert ends
    kernel, bias = builder.folded(ends.stem)
    kernel = kernel.reshape(-1, 2, _BLOCK, 2, _BLOCK).transpose(0, 2, 4, 1, 3)
    x = builder.add("Transpose", "blocks", perm=[0, 3, 1, 2])
    x = builder.add("Conv", x, kernel.reshape(-1, _BLOCK**2, 2, 2), bias, kernel_shape=[2, 2])
    builder.add("Relu", x, name=ends.stem.name)
    for layer in weights.architecture.layers[1:-2]:
        if not isinstance(layer, CellLogits):
            builder.layer(layer)
    names = output_names(weights.architecture)
    outputs = [builder.add("Transpose", name, perm=[0, 2, 3, 1]) for name in names]
    return builder.model({"blocks": [*shape, _BLOCK**2]}, dict.fromkeys(outputs))


def last_layer(weights: Weights) -> tuple[Array, Array]:
    """As a matrix and a bias."""
    ends = _ends(weights.architecture)
    assert ends
    kernel, bias = GraphBuilder(weights, "fp32", "cpu").folded(ends.last)
    return np.ascontiguousarray(kernel[:, :, 0, 0].T), bias


def as_blocks(images: Sequence[Array], multiple: int, reused: Array | None = None) -> Array:
    """Grey bytes of one size, padded as `network_input` pads them."""
    height, width = images[0].shape
    padded = padded_side(width, multiple), padded_side(height, multiple)
    shape = (len(images), padded[1] // _BLOCK + 1, padded[0] // _BLOCK + 1, _BLOCK**2)
    # A new array of this size costs more in page faults than it takes to fill.
    blocks = reused if reused is not None and reused.shape == shape else np.empty(shape, np.float32)
    for image, slot in zip(images, blocks, strict=True):
        call("standardised_blocks", image, *padded, VARIANCE_FLOOR, slot)
    return blocks
