"""A network's layers as the kernels take them, and its maps for images of one size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines.native_layers import (
    TOP,
    Kind,
    NativeLayer,
    aligned_zeros,
    image_channels,
    native_convolution,
)
from superpoint_core.engines.onnx_graph import GraphBuilder
from superpoint_core.models.architectures import INPUT, Conv, Layer, MaxPool, UpsampleAdd
from superpoint_core.models.weights import Weights
from superpoint_core.native.signatures import LAYER

_HEADROOM = 4  # over the calibrated ranges
_BEFORE, _AFTER = 2, 6  # pixels of zeros around a map, for padding and for tiles that overhang
Layers = dict[Layer, NativeLayer]


class Plan:
    """The maps for images of one size, and for each image the kernel's records of the layers."""

    def __init__(
        self, layers: Layers, outputs: Sequence[str], batch: int, width: int, height: int
    ) -> None:
        whole = _with_margins(height, width, image_channels(next(iter(layers.values())).side))
        self.maps = maps = {INPUT: _inside(whole)}
        self.input = whole.ravel()[_BEFORE * (whole.shape[1] + 1) :], whole.shape[1]  # and stride
        for layer, native in layers.items():
            rows, columns, channels = maps[layer.source].shape
            channels = len(native.scales) if isinstance(layer, Conv) else channels
            shape = rows // native.step, columns // native.step, channels
            if native.kind != Kind.TO_FLOATS:
                maps[layer.name] = _inside(_with_margins(*shape))
            else:
                maps[layer.name] = aligned_zeros(
                    (batch,) * (layer.name in outputs) + shape, np.float32
                )
        self.outputs = tuple(maps[name] for name in outputs)
        own = [maps | {name: maps[name][index] for name in outputs} for index in range(batch)]
        self.records = [
            np.array([_record(*pair, each) for pair in layers.items()], LAYER) for each in own
        ]


def native_layers(weights: Weights, wanted: Sequence[Layer], unit: float, top: int) -> Layers:
    """The input is stored as integers of at most `top`, with `unit` for a value of one."""
    units = {name: _HEADROOM * limit / TOP for name, limit in weights.activation_ranges.items()}
    units |= {layer.source: units[layer.name] for layer in wanted if isinstance(layer, MaxPool)}
    units[INPUT] = 1 / unit
    builder, layers = GraphBuilder(weights, "fp32", "cpu"), Layers()
    for layer in wanted:
        if isinstance(layer, UpsampleAdd):
            scales = np.array([units[layer.source], 1], np.float32) / np.float32(units[layer.name])
            layers[layer] = NativeLayer(None, scales, None, Kind.UPSAMPLE_ADD)
        elif isinstance(layer, MaxPool):
            layers[layer] = NativeLayer(None, np.zeros(0), None, Kind.MAX_POOL, 2, 2)
        elif isinstance(layer, Conv):
            (kernel, bias), own = builder.folded(layer), units[layer.name] if layer.relu else 1
            scaled = kernel * (units[layer.source] / own), bias / own
            limit = top if layer.source == INPUT else TOP
            layers[layer] = native_convolution(*scaled, layer.stride, layer.relu, limit)
    return layers


def _with_margins(rows: int, columns: int, channels: int) -> Array:
    return aligned_zeros((_BEFORE + rows + _AFTER, _BEFORE + columns + _AFTER, channels), np.int16)


def _inside(whole: Array) -> Array:
    return whole[_BEFORE:-_AFTER, _BEFORE:-_AFTER]


def _record(layer: Layer, native: NativeLayer, maps: dict[str, Array]) -> Any:
    described = []
    for name in (layer.source, layer.name, getattr(layer, "coarse", layer.name)):
        each = maps[name]
        rows, columns, channels = each.shape
        stride = each.strides[0] // each.itemsize
        described.append((_address(each), (columns, rows, channels, stride)))
    return described, [_address(each) for each in native[:3]], native[3:]


def _address(values: Array | None) -> int:
    return 0 if values is None else values.ctypes.data
