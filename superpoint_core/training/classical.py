"""Classical detectors as heatmaps, so that Homographic Adaptation can average them too."""

from collections.abc import Callable

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.keypoints import find_peaks

# In grey levels of 0..1. A point of the first strength scores a half; the second is sensor noise.
_HALF_STRENGTH, _WEAKEST = 0.04, 0.002
_PEAK_RADIUS = 2


def corner_strength(image: Array) -> Array:
    """Shi and Tomasi's: the gradient along the direction in which the patch changes least."""
    smooth = cv2.GaussianBlur(image, (0, 0), 0.7)
    dx, dy = (cv2.Sobel(smooth, -1, *axis, ksize=1, scale=0.5) for axis in ((1, 0), (0, 1)))
    xx, xy, yy = (cv2.GaussianBlur(each, (0, 0), 1.2) for each in (dx * dx, dx * dy, dy * dy))
    return np.sqrt(np.maximum((xx + yy - cv2.magnitude(xx - yy, 2 * xy)) / 2, 0))


def blob_strength(image: Array) -> Array:
    """The root of the Hessian's determinant, which is zero along a line."""
    smooth = cv2.GaussianBlur(image, (0, 0), 1.3)
    xx, yy = (cv2.Sobel(smooth, -1, *axis, ksize=1) for axis in ((2, 0), (0, 2)))
    xy = cv2.Sobel(smooth, -1, 1, 1, ksize=1, scale=0.25)
    return np.sqrt(np.abs(xx * yy - xy * xy))


STRENGTHS: dict[str, Callable[[Array], Array]] = {
    "corners": corner_strength,
    "blobs": blob_strength,
}


def classical_heatmap(detector: str, image: Array) -> Array:
    """Each peak's score in 0..1, spread over the four pixels around its sub-pixel position."""
    strength = STRENGTHS[detector](image)
    x, y, peak = find_peaks(strength, _WEAKEST, _PEAK_RADIUS, border=2)
    dx = _parabola_top(strength[y, x - 1], peak, strength[y, x + 1])
    dy = _parabola_top(strength[y - 1, x], peak, strength[y + 1, x])
    scores, heatmap = peak / (peak + _HALF_STRENGTH), np.zeros_like(image)
    for column, across in ((x, 1 - np.abs(dx)), (x + np.sign(dx).astype(int), np.abs(dx))):
        for row, down in ((y, 1 - np.abs(dy)), (y + np.sign(dy).astype(int), np.abs(dy))):
            heatmap[row, column] += scores * across * down
    return heatmap


def _parabola_top(before: Array, middle: Array, after: Array) -> Array:
    return (after - before) / np.maximum(2 * (2 * middle - before - after), 1e-12)
