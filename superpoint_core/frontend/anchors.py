"""Each track's look when it was first seen. Aligned to that, a track does not drift."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Aligned, Picture, align
from superpoint_core.native.calling import call, shaped

_SIDE = 32  # as in the kernel
_FADED = 0.9  # with a lower correlation, the anchor is renewed
_MOST_ZOOM = 1.4


class Anchors:
    """A pool, in which each track holds one slot."""

    def __init__(self) -> None:
        self._patches: Array = np.zeros((0, _SIDE, _SIDE), np.uint8)
        self._centres: Array = np.zeros((0, 2), np.float32)
        self._warps: Array = np.zeros((0, 2, 2), np.float32)  # from the anchor to the latest frame

    def free_slots(self, count: int, *held: Array) -> Array:
        is_free = np.ones(len(self._patches), bool)
        for slots in held:
            is_free[slots] = False
        if (more := count - np.count_nonzero(is_free)) > 0:
            self._patches, self._centres, self._warps, is_free = (
                np.concatenate([part, np.ones((2 * more, *part.shape[1:]), part.dtype)])
                for part in (self._patches, self._centres, self._warps, is_free)
            )
        return np.flatnonzero(is_free)[:count]

    def cut(self, slots: Array, picture: Picture, points: Array) -> None:
        count, image = len(slots), picture.pixels
        self._warps[slots] = np.eye(2)  # which also checks the slots
        centres = np.empty((count, 2), np.float32)
        places = shaped(points, count, 2), shaped(slots, count, dtype=np.int64), count
        call("cut_anchors", image, *image.shape[::-1], *places, self._patches, centres)
        self._centres[slots] = centres

    def after(self, slots: Array, steps: Array) -> Array:
        """Their warps, were their surroundings to change by these."""
        before = self._warps.take(slots, 0)
        # Several times faster than `matmul` for matrices this small.
        return steps[..., :1] * before[:, :1] + steps[..., 1:] * before[:, 1:]

    def set_warps(self, slots: Array, warps: Array) -> None:
        self._warps[slots] = warps

    def align(self, slots: Array, warps: Array, picture: Picture, starts: Array) -> Aligned:
        return align(self._patches, self._centres.take(slots, 0), warps, picture, starts, slots)


def is_worn(aligned: Aligned, warps: Array) -> Array:
    """Which anchors no longer look like their tracks."""
    a, b, c, d = np.square(warps).reshape(-1, 4).T
    zoom = (a + b + c + d) / 2
    is_alike = (zoom < _MOST_ZOOM**2) & (zoom > _MOST_ZOOM**-2)
    return ~(aligned.is_found & (aligned.correlation > _FADED) & is_alike)
