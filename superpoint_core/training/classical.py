"""Classical detectors as heatmaps, so that Homographic Adaptation can average them too."""

from collections.abc import Callable

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.keypoints import find_peaks

# In grey levels of 0..1. A point of the first strength scores a half; the second is sensor noise.
_HALF_STRENGTH, _WEAKEST = 0.04, 0.002
_PEAK_RADIUS = 2
_BORDER = 5  # the filters mirror the image, which bends a slanted line into a corner
_LINE_SHARE = 0.02  # of a line's own strength, which its pixel steps would pass off as points
_HALF_ROUNDNESS, _HALF_GRADIENT, _SHARE_OF_A_CORNER = 0.07, 0.003, 0.75


def corner_strength(image: Array) -> Array:
    """Shi and Tomasi's: the gradient along the direction in which the patch changes least."""
    least, total = _structure(image, 0.7, 1.2)
    return np.sqrt(np.maximum(least - _LINE_SHARE * total, 0))


def blob_strength(image: Array) -> Array:
    """The root of the Hessian's determinant, which is zero along a line."""
    dx, dy = _gradients(cv2.GaussianBlur(image, (0, 0), 1.1))
    (xx, xy), (_, yy) = _gradients(dx), _gradients(dy)
    return np.sqrt(np.maximum(np.abs(xx * yy - xy * xy) - 2 * _LINE_SHARE * (xx + yy) ** 2, 0))


def two_axis_share(image: Array) -> Array:
    """How well the image fixes a place on both axes: 0 on a line or a bare wall, 1 at a corner."""
    least, total = _structure(image, 1.4, 2.2)
    roundness, strength = least / (total + 1e-12), np.sqrt(least)
    share = roundness / (roundness + _HALF_ROUNDNESS) * strength / (strength + _HALF_GRADIENT)
    return np.minimum(share / _SHARE_OF_A_CORNER, 1)


def _structure(image: Array, smoothing: float, window: float) -> tuple[Array, Array]:
    """The structure tensor's lesser eigenvalue, and its trace."""
    dx, dy = _gradients(cv2.GaussianBlur(image, (0, 0), smoothing))
    xx, xy, yy = (cv2.GaussianBlur(each, (0, 0), window) for each in (dx * dx, dx * dy, dy * dy))
    return np.maximum(xx + yy - cv2.magnitude(xx - yy, 2 * xy), 0) / 2, xx + yy


def _gradients(image: Array) -> list[Array]:
    """Scharr's, whose direction is truest at any angle."""
    return [cv2.Scharr(image, -1, *axis, scale=1 / 32) for axis in ((1, 0), (0, 1))]


STRENGTHS: dict[str, Callable[[Array], Array]] = {
    "corners": corner_strength,
    "blobs": blob_strength,
}


def classical_heatmap(detector: str, image: Array) -> Array:
    """Each peak's score in 0..1, spread over the four pixels around its sub-pixel position."""
    strength = STRENGTHS[detector](image)
    x, y, peak = find_peaks(strength, _WEAKEST, _PEAK_RADIUS, _BORDER)
    dx = _parabola_top(strength[y, x - 1], peak, strength[y, x + 1])
    dy = _parabola_top(strength[y - 1, x], peak, strength[y + 1, x])
    scores, heatmap = peak / (peak + _HALF_STRENGTH), np.zeros_like(image)
    for column, across in ((x, 1 - np.abs(dx)), (x + np.sign(dx).astype(int), np.abs(dx))):
        for row, down in ((y, 1 - np.abs(dy)), (y + np.sign(dy).astype(int), np.abs(dy))):
            heatmap[row, column] += scores * across * down
    return heatmap


def _parabola_top(before: Array, middle: Array, after: Array) -> Array:
    return (after - before) / np.maximum(2 * (2 * middle - before - after), 1e-12)
