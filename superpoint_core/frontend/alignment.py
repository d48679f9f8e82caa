"""Finds where patches of one image lie in another, to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.native.calling import call, shaped


class Picture(NamedTuple):
    """A frame's image, smoothed so that it can be read between its pixels."""

    pixels: Array
    mask: Array | None = None

    @classmethod
    def of(cls, features: Features) -> "Picture | None":
        """None without an image that its keypoints belong to."""
        image, mask = features.image, features.mask
        if (
            image.shape != features.image_size[::-1]
            or image.dtype != np.uint8
            or min(image.shape) < 2
        ):
            return None
        smooth = np.empty(image.shape, np.uint8)
        call("smooth", np.ascontiguousarray(image), *image.shape[::-1], smooth)
        return cls(
            smooth, shaped(mask, -1, -1, dtype=np.uint8) if mask.shape == image.shape else None
        )


class Aligned(NamedTuple):
    points: Array  # as they began, where the patch was not found
    correlation: Array
    is_found: Array  # alike, near the start, and not masked
    is_round: Array  # not a line, along which it could lie anywhere


def align(source: Array, centres: Array, warps: Array, picture: Picture, starts: Array) -> Aligned:
    """The patches at `centres` of `source`, under `warps`, searched for from `starts`."""
    count, (height, width) = len(starts), source.shape
    assert min(height, width) >= 2
    sources = np.ascontiguousarray(source, np.uint8), width, height
    patches = shaped(centres, count, 2), shaped(warps, count, 2, 2)
    pixels = shaped(picture.pixels, -1, -1, dtype=np.uint8)
    mask = None if picture.mask is None else shaped(picture.mask, *pixels.shape, dtype=np.uint8)
    found = Aligned(
        np.empty((count, 2), np.float32), np.empty(count, np.float32), *np.empty((2, count), bool)
    )
    target = pixels, *pixels.shape[::-1], mask, shaped(starts, count, 2), count
    call("align_patches", *sources, *patches, *target, *found)
    return found


def halved(image: Array) -> Array:
    height, width = image.shape
    smaller = np.empty((height // 2, width // 2), np.uint8)
    call("halve", shaped(image, height, width, dtype=np.uint8), width, height, smaller)
    return smaller


def lengths(vectors: Array) -> Array:
    squares = vectors * vectors
    return np.sqrt(squares[:, 0] + squares[:, 1])
