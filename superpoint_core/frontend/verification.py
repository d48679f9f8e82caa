"""Geometric verification that also holds without parallax."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from superpoint_core.arrays import Array

MIN_MATCHES = 15
_CONFIDENCE = 0.995
# A transfer error has two dimensions and both images' noise in one; an epipolar error has one.
_TRANSFER_OVER_EPIPOLAR = 2.0


def consistent_matches(first: Array, second: Array, max_error: float) -> Array | None:
    """Which matches fit one camera motion, or None when there are too few to tell."""
    usable = np.isfinite(first.sum(axis=1) + second.sum(axis=1))
    if usable.sum() < MIN_MATCHES:
        return None
    first, second = first[usable], second[usable]
    inliers = _best_model(first, second, max_error)
    # Any seven matches fit some epipolar geometry, and chance adds a few.
    agreed = inliers.sum() >= 11 + 0.05 * len(inliers)
    usable[usable] = inliers & agreed
    return usable


def _best_model(first: Array, second: Array, max_error: float) -> Array:
    epipolar = _inliers(
        cv2.findFundamentalMat, first, second, cv2.USAC_FAST, max_error, _CONFIDENCE, 1000
    )
    # A homography matters only if it explains most of these, and then few draws find it.
    support = epipolar.mean()
    draws = 1000 if support < 0.5 else int(6 / (0.85 * support) ** 4)
    threshold = max_error * _TRANSFER_OVER_EPIPOLAR
    planar = _inliers(
        cv2.findHomography, first, second, cv2.USAC_FAST, threshold, None, draws, _CONFIDENCE
    )
    # For a still camera, a pure rotation or a flat wall the epipole is free, and lands wherever
    # it collects the most wrong matches. Real parallax explains far more of the leftovers.
    parallax = (epipolar & ~planar).sum()
    return epipolar if parallax > 4 + 0.25 * (~planar).sum() else planar


def _inliers(estimate: Callable[..., Any], first: Array, second: Array, *options: Any) -> Array:
    try:
        model, mask = estimate(first, second, *options)
    except cv2.error:  # some versions assert on degenerate input
        model = mask = None
    return np.zeros(len(first), bool) if model is None or mask is None else mask.ravel() > 0
