"""Post-training INT8 calibration: how large each layer's input gets on real images."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines.base import network_input
from superpoint_core.engines.onnx_graph import build_graph
from superpoint_core.engines.openvino_engine import compile_graph
from superpoint_core.errors import InputError
from superpoint_core.models.architectures import INPUT
from superpoint_core.models.weights import Weights

# The strongest responses are the best keypoints, so ranges cover nearly every image's maximum.
_COVERED_IMAGES = 0.9


def calibrated(weights: Weights, images: Iterable[Array]) -> Weights:
    """A copy of `weights` with ranges measured on grey images, uint8 or float in 0..1."""
    architecture = weights.architecture
    names = tuple(dict.fromkeys(c.source for c in architecture.convolutions if c.source != INPUT))
    request = compile_graph(build_graph(weights, "fp32", expose=names), threads=1)
    maxima = []
    for image in images:
        request.infer([network_input([image], architecture.size_multiple)[:, None]])
        maxima.append([np.abs(request.get_tensor(name).data).max() for name in names])
    if not maxima:
        raise InputError("there are no readable images to calibrate on")
    ranges = np.quantile(maxima, _COVERED_IMAGES, axis=0).clip(1e-6).tolist()
    return replace(weights, activation_ranges=dict(zip(names, ranges, strict=True)))
