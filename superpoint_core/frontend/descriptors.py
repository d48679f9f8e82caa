"""Reading descriptors out of the network's coarse map, and making them binary."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.models.architectures import CELL
from superpoint_core.models.weights import BINARY_BITS, PATCH_SIDE
from superpoint_core.native.calling import call, shaped

Sampling = Literal["bilinear", "bicubic"]
CELL_CENTRE = (CELL - 1) / 2


@dataclass(frozen=True)
class UnfinishedMap:
    """The descriptor map is ReLU(fine + coarse, enlarged twice) @ matrix + bias."""

    fine: Array  # (h, w, C)
    coarse: Array  # (h / 2, w / 2, C)
    matrix: Array  # (C, D)
    bias: Array


def sample_descriptors(source: Array | UnfinishedMap, points: Array, sampling: Sampling) -> Array:
    """Unit descriptors at pixel `points`, from an (h, w, D) map with cells at 8i + 3.5."""
    places = (shaped(points, -1, 2), len(points), sampling == "bicubic")
    if not isinstance(source, UnfinishedMap):
        height, width, size = source.shape
        assert height and width
        descriptors = np.empty((len(points), size), np.float32)
        call(
            "sample_descriptors",
            shaped(source, -1, -1, -1),
            width,
            height,
            size,
            *places,
            descriptors,
        )
        return descriptors
    (height, width, channels), size = source.fine.shape, len(source.bias)
    assert height and width and not (height % 2 or width % 2 or channels % 16)
    maps = shaped(source.fine, -1, -1, -1), shaped(source.coarse, height // 2, width // 2, channels)
    tail = shaped(source.matrix, channels, size), shaped(source.bias, size), size
    descriptors = np.empty((len(points), size), np.float32)
    call("finish_descriptors", *maps, width, height, channels, *tail, *places, descriptors)
    return descriptors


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
    """The sides of the planes on which unit descriptors lie."""
    count, size = descriptors.shape
    packed, planes = (
        np.empty((count, BINARY_BITS // 8), np.uint8),
        shaped(projection, size, BINARY_BITS),
    )
    call("binarise", shaped(descriptors, count, size), count, size, planes, packed)
    return packed
