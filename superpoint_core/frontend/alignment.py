"""Finds where patches of one image lie in another, to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import pyramid_bytes

_COARSEST_SIDE = 40  # px; no level's shorter side is below this, but there are always two levels


class Pyramid(NamedTuple):
    """An image, smoothed so that it can be read between its pixels, and its halvings."""

    levels: Array  # one after the other
    mask: Array | None
    size: Size
    depth: int  # the number of levels

    @classmethod
    def build(cls, image: Array, mask: Array | None = None) -> "Pyramid":
        size, depth = size_of(image), max((min(image.shape) // _COARSEST_SIDE).bit_length(), 2)
        levels = np.empty(pyramid_bytes(*size, depth), np.uint8)
        call("build_pyramid", image, depth, levels)
        return cls(levels, mask, size, depth)

    @classmethod
    def of(cls, features: Features) -> "Pyramid | None":
        """None without an image that its keypoints belong to."""
        image, mask = features.image, features.mask
        is_its_own = image.shape == features.image_size[::-1] and image.dtype == np.uint8
        if not is_its_own or min(image.shape) < 2:
            return None
        return cls.build(image, mask if mask.shape == image.shape else None)

    @property
    def pixels(self) -> Array:
        """At full size."""
        width, height = self.size
        return self.levels[: width * height].reshape(height, width)


class Aligned(NamedTuple):
    points: Array  # as they began, where the patch was not found
    correlation: Array
    is_found: Array  # alike, near the start, and not masked
    is_well_conditioned: Array  # not a line, along which it could lie anywhere


def align(
    source: Array,
    centres: Array,
    warps: Array,
    image: Array,
    starts: Array,
    mask: Array | None = None,
) -> Aligned:
    """The patches at `centres` of `source`, under `warps`, sought in `image` from `starts`."""
    count = len(starts)
    found = Aligned(
        np.empty((count, 2), np.float32), np.empty(count, np.float32), *np.empty((2, count), bool)
    )
    call("align_patches", source, centres, warps, image, mask, starts, *found)
    return found


def lengths(vectors: Array) -> Array:
    squares = vectors * vectors
    return np.sqrt(squares[:, 0] + squares[:, 1])
