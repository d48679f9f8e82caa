"""Aligns the two patches of each stereo match along their rectified row, to below a pixel."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.rectification import RectifiedView
from superpoint_core.native.calling import call

MAX_REFINEMENT = 2.0
_MIN_CORRELATION = 0.85
_SETTLED = 0.25


class Patches:
    """Over one patch the rectification is affine, so the image itself is never resampled."""

    def __init__(self, image: Array, view: RectifiedView, centres: Array) -> None:
        self.image = cv2.GaussianBlur(image, (3, 3), 0.6)
        steps = np.concatenate([centres] * 3)
        steps[len(centres) : 2 * len(centres), 0] += 1
        steps[2 * len(centres) :, 1] += 1
        places = view.to_raw(steps).reshape(3, -1, 2)
        places[1:] -= places[0]
        self.placements = np.concatenate(places, axis=1, dtype=np.float32)


def refine(left: Patches, right: Patches) -> tuple[Array, Array]:
    """Gauss-Newton on each right patch: its shift along the row, and whether that held."""
    results = np.zeros((len(left.placements), 3), np.float32)
    if min(*left.image.shape, *right.image.shape) >= 2:
        call(
            "refine_disparities",
            left.image,
            left.placements,
            right.image,
            right.placements,
            results,
        )
    shift, correlation, last_step = results.T
    held = (correlation > _MIN_CORRELATION) & (np.abs(last_step) < _SETTLED)
    return shift, held & (np.abs(shift) < MAX_REFINEMENT)
