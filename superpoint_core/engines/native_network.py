"""The trimmed network on our own kernels, in 16-bit integers."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines import trimmed_graph
from superpoint_core.engines.base import KEPT_SHAPES, padded_side
from superpoint_core.engines.native_layers import (
    TOP,
    Kind,
    NativeLayer,
    aligned_zeros,
    native_convolution,
)
from superpoint_core.engines.onnx_graph import GraphBuilder
from superpoint_core.models.architectures import INPUT, VARIANCE_FLOOR, Conv, UpsampleAdd
from superpoint_core.models.weights import Weights
from superpoint_core.native.arguments import address
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import LAYER

_HEADROOM = 4  # over the calibrated ranges
_INPUT_UNIT = 512.0  # to a standard deviation
_INPUT_TOP = int(_INPUT_UNIT / VARIANCE_FLOOR**0.5) + 1
_BEFORE, _AFTER = 2, 6  # pixels of zeros around a map, for padding and for tiles that overhang
_Layers = dict[Conv | UpsampleAdd, NativeLayer]


class NativeNetwork:
    def __init__(self, weights: Weights) -> None:
        self.last_layer = trimmed_graph.last_layer(weights)
        self._architecture, self._layers = weights.architecture, _native_layers(weights)
        outputs = trimmed_graph.output_names(weights.architecture)
        self._plan = lru_cache(KEPT_SHAPES)(partial(Plan, self._layers, outputs))

    def __call__(self, images: Sequence[Array]) -> tuple[Array, ...]:
        """Grey bytes to the trimmed graph's outputs, which are valid until the next call."""
        (height, width), multiple = images[0].shape, self._architecture.size_multiple
        padded = [padded_side(side, multiple) for side in (width, height)]
        plan = self._plan(len(images), *padded)
        for image, records in zip(images, plan.records, strict=True):
            call("standardised_shorts", image, *padded, VARIANCE_FLOOR, _INPUT_UNIT, *plan.input)
            call("run_network", records)
        return plan.outputs

    def expect_any_size(self) -> None:
        """There is nothing to compile."""

    def close(self) -> None:
        self._plan.cache_clear()


class Plan:
    """The maps for images of one size, and for each image the kernel's records of the layers."""

    def __init__(
        self, layers: _Layers, outputs: Sequence[str], batch: int, width: int, height: int
    ) -> None:
        whole = _with_margins(height, width, 1)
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


def _native_layers(weights: Weights) -> _Layers:
    units = {name: _HEADROOM * limit / TOP for name, limit in weights.activation_ranges.items()}
    units[INPUT] = 1 / _INPUT_UNIT
    builder, layers = GraphBuilder(weights, "fp32", "cpu"), _Layers()
    for layer in weights.architecture.layers[:-2]:
        if isinstance(layer, UpsampleAdd):
            scales = np.array([units[layer.source], 1], np.float32) / np.float32(units[layer.name])
            layers[layer] = NativeLayer(None, scales, None, Kind.UPSAMPLE_ADD)
        elif isinstance(layer, Conv):
            (kernel, bias), unit = builder.folded(layer), units[layer.name] if layer.relu else 1
            scaled = kernel * (units[layer.source] / unit), bias / unit
            top = _INPUT_TOP if layer.source == INPUT else TOP
            layers[layer] = native_convolution(*scaled, layer.stride, layer.relu, top)
    return layers


def _with_margins(rows: int, columns: int, channels: int) -> Array:
    return aligned_zeros((_BEFORE + rows + _AFTER, _BEFORE + columns + _AFTER, channels), np.int16)


def _inside(whole: Array) -> Array:
    return whole[_BEFORE:-_AFTER, _BEFORE:-_AFTER]


def _record(layer: Conv | UpsampleAdd, native: NativeLayer, maps: dict[str, Array]) -> Any:
    described = []
    for name in (layer.source, layer.name, getattr(layer, "coarse", layer.name)):
        each = maps[name]
        rows, columns, channels = each.shape
        stride = each.strides[0] // each.itemsize
        described.append((address(each), (columns, rows, channels, stride)))
    return described, [address(each) for each in native[:3]], native[3:]
