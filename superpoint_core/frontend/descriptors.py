"""Reading descriptors out of the network's coarse map, and making them binary."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.models.architectures import CELL
from superpoint_core.models.weights import BINARY_BITS, PATCH_SIDE
from superpoint_core.native.calling import call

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
    size = len(source.bias) if isinstance(source, UnfinishedMap) else source.shape[-1]
    descriptors = np.empty((len(points), size), np.float32)
    sampled = points, sampling == "bicubic", descriptors
    if isinstance(source, UnfinishedMap):
        call("finish_descriptors", source.fine, source.coarse, source.matrix, source.bias, *sampled)
    else:
        call("sample_descriptors", source, *sampled)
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
    packed = np.empty((len(descriptors), BINARY_BITS // 8), np.uint8)
    call("binarise", descriptors, projection, packed)
    return packed
