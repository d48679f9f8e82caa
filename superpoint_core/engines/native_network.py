"""Networks on our own kernels, in 16-bit integers."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines import trimmed_graph
from superpoint_core.engines.base import KEPT_SHAPES, padded_side
from superpoint_core.engines.native_layers import TOP
from superpoint_core.engines.native_plan import Plan, native_layers
from superpoint_core.models.architectures import (
    CELL,
    DESCRIPTORS,
    DUSTBIN,
    INPUT,
    LOGITS,
    VARIANCE_FLOOR,
)
from superpoint_core.models.weights import Weights
from superpoint_core.native.calling import call

_INPUT_UNIT = 512.0  # to a standard deviation
_INPUT_TOP = int(_INPUT_UNIT / VARIANCE_FLOOR**0.5) + 1


class NativeNetwork:
    """One of our own networks, trimmed."""

    def __init__(self, weights: Weights) -> None:
        self.last_layer = trimmed_graph.last_layer(weights)
        self._architecture = weights.architecture
        layers = native_layers(weights, weights.architecture.layers[:-2], _INPUT_UNIT, _INPUT_TOP)
        outputs = trimmed_graph.output_names(weights.architecture)
        self._plan = lru_cache(KEPT_SHAPES)(partial(Plan, layers, outputs))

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


class NativeVgg:
    """A network of the paper's kind, which is run whole. It is called as an engine is."""

    def __init__(self, weights: Weights) -> None:
        self._architecture = architecture = weights.architecture
        layers = native_layers(weights, architecture.layers, TOP, TOP)
        outputs = [LOGITS, *[DESCRIPTORS] * bool(architecture.descriptor_size)]
        self._plan = lru_cache(KEPT_SHAPES)(partial(Plan, layers, outputs))

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        batch, height, width = images.shape
        plan = self._plan(batch, width, height)
        for image, records in zip(images, plan.records, strict=True):
            plan.maps[INPUT][:, :, 0] = image.clip(0, 1) * TOP + 0.5
            call("run_network", records)
        logits, *maps = plan.outputs
        logits = logits[..., : DUSTBIN + 1]
        odds = np.exp(logits - logits.max(axis=3, keepdims=True))
        cells = odds[..., :DUSTBIN] / odds.sum(axis=3, keepdims=True)
        heatmaps = cells.reshape(*cells.shape[:3], CELL, CELL).swapaxes(2, 3).reshape(images.shape)
        if not maps:
            return heatmaps, None
        descriptors = maps[0][..., : self._architecture.descriptor_size]
        lengths = np.sqrt(np.einsum("...d,...d->...", descriptors, descriptors))
        return heatmaps, descriptors / np.maximum(lengths, 1e-12)[..., None]

    def expect_any_size(self) -> None:
        """There is nothing to compile."""

    def close(self) -> None:
        self._plan.cache_clear()
