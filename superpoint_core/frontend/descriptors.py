"""Reading descriptors out of the network's coarse map, and making them binary."""

from typing import Literal

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.models.architectures import CELL
from superpoint_core.models.weights import PATCH_SIDE
from superpoint_core.scratch import scratch

Sampling = Literal["bilinear", "bicubic"]
CELL_CENTRE = (CELL - 1) / 2
_CUBIC_A = -0.75  # as in torch and OpenCV


def sample_descriptors(descriptor_map: Array, points: Array, sampling: Sampling) -> Array:
    """Unit descriptors at pixel `points`, from an (h, w, D) map with cells at 8i + 3.5."""
    height, width, size = descriptor_map.shape
    # Points run along the last axis, where NumPy is fastest.
    position = (np.ascontiguousarray(points.T) - np.float32(CELL_CENTRE)) / np.float32(CELL)
    (columns, rows), (column_weights, row_weights) = _taps(position, sampling)
    cells = rows.clip(0, height - 1)[:, None] * width + columns.clip(0, width - 1)
    taps = len(rows) ** 2
    weights = (row_weights[:, None] * column_weights).reshape(taps, -1)
    neighbours = scratch("neighbours", (len(points), taps, size), descriptor_map.dtype.type)
    descriptor_map.reshape(-1, size).take(cells.reshape(taps, -1).T, 0, neighbours, "clip")
    return normalised((np.ascontiguousarray(weights.T)[:, None] @ neighbours)[:, 0])


def _taps(position: Array, sampling: Sampling) -> tuple[Array, Array]:
    """(2, N) positions to the (2, taps, N) cells that they read, and each one's weight."""
    steps = np.array([0, 1] if sampling == "bilinear" else [-1, 0, 1, 2], np.float32)
    index = np.floor(position)[:, None] + steps[:, None]
    distance = np.abs(position[:, None] - index)
    if sampling == "bilinear":
        weights = 1 - distance
    else:
        near = ((_CUBIC_A + 2) * distance - (_CUBIC_A + 3)) * distance**2 + 1
        far = _CUBIC_A * (((distance - 5) * distance + 8) * distance - 4)
        weights = np.where(distance <= 1, near, far)
    return index.astype(np.intp), weights


def patch_descriptors(image: Array, points: Array) -> Array:
    """Zero-mean patches at every second pixel: enough for a bare detector to track with."""
    steps = (np.arange(PATCH_SIDE) - (PATCH_SIDE - 1) / 2) * 2
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1)
    patches = sample_patches(smooth, points, steps)
    return normalised(patches - patches.mean(axis=1, keepdims=True))


def sample_patches(image: Array, points: Array, steps: Array) -> Array:
    """(N, len(steps)^2) bilinear samples of a float32 image on a square grid around each point."""
    if not len(points):
        return np.zeros((0, len(steps) ** 2), np.float32)
    dx, dy = (offsets.ravel() for offsets in np.meshgrid(steps, steps))
    x, y = (points[:, :1] + dx).astype(np.float32), (points[:, 1:] + dy).astype(np.float32)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def normalised(vectors: Array) -> Array:
    lengths = np.sqrt(np.einsum("nd,nd->n", vectors, vectors))
    return vectors * (1 / np.maximum(lengths, np.float32(1e-12)))[:, None]


def binarise(descriptors: Array, projection: Array) -> Array:
    sides = scratch("sides", (len(descriptors), projection.shape[1]))
    return np.packbits(np.matmul(descriptors, projection, out=sides) > 0).reshape(
        -1, projection.shape[1] // 8
    )
