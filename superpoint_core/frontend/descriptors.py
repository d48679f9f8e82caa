"""Reading descriptors out of the network's coarse map, and making them binary."""

from typing import Literal

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.models.architectures import CELL
from superpoint_core.models.weights import PATCH_SIDE

Sampling = Literal["bilinear", "bicubic"]
CELL_CENTRE = (CELL - 1) / 2
_CUBIC_A = -0.75  # as in torch and OpenCV


def sample_descriptors(descriptor_map: Array, points: Array, sampling: Sampling) -> Array:
    """Unit descriptors at pixel `points`, from an (h, w, D) map with cells at 8i + 3.5."""
    height, width, size = descriptor_map.shape
    position = (points - np.float32(CELL_CENTRE)) / np.float32(CELL)
    columns, column_weights = _taps(position[:, 0], width, sampling)
    rows, row_weights = _taps(position[:, 1], height, sampling)
    taps = rows.shape[1] ** 2
    cells = (rows[:, :, None] * width + columns[:, None, :]).reshape(-1, taps)
    weights = (row_weights[:, :, None] * column_weights[:, None, :]).reshape(-1, 1, taps)
    neighbours = descriptor_map.reshape(-1, size).take(cells, axis=0)
    return normalised((weights @ neighbours)[:, 0])


def _taps(position: Array, length: int, sampling: Sampling) -> tuple[Array, Array]:
    steps = np.arange(2) if sampling == "bilinear" else np.arange(-1, 3)
    index = np.floor(position).astype(np.intp)[:, None] + steps
    distance = np.abs(position[:, None] - index.astype(np.float32))
    if sampling == "bilinear":
        weights = 1 - distance
    else:
        near = ((_CUBIC_A + 2) * distance - (_CUBIC_A + 3)) * distance**2 + 1
        far = _CUBIC_A * (((distance - 5) * distance + 8) * distance - 4)
        weights = np.where(distance <= 1, near, far)
    return index.clip(0, length - 1), weights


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
    return vectors / np.maximum(lengths, np.float32(1e-12))[:, None]


def binarise(descriptors: Array, projection: Array) -> Array:
    return np.packbits(descriptors @ projection > 0, axis=1)
