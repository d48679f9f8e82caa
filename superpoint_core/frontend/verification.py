"""Geometric verification that also holds without parallax."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from superpoint_core.arrays import Array

MIN_MATCHES = 15
_CONFIDENCE = 0.995
_SEARCHED_MATCHES = 160  # enough to find the model; all matches then refine it and are judged
# A transfer error has two dimensions and both images' noise in one; an epipolar error has one.
_TRANSFER_OVER_EPIPOLAR = 2.0


def consistent_matches(first: Array, second: Array, max_error: float) -> Array | None:
    """Which matches fit one camera motion, or None when there are too few to tell."""
    usable = np.isfinite(first[:, 0] + first[:, 1] + second[:, 0] + second[:, 1])
    if usable.sum() < MIN_MATCHES:
        return None
    if not usable.all():
        first, second = first[usable], second[usable]
    inliers = _best_model(first, second, max_error)
    # Any seven matches fit some epipolar geometry, and chance adds a few.
    agreed = inliers.sum() >= 11 + 0.05 * len(inliers)
    usable[usable] = inliers & agreed
    return usable


def _best_model(first: Array, second: Array, max_error: float) -> Array:
    stride = -(-len(first) // _SEARCHED_MATCHES)
    sample = first[::stride], second[::stride]
    epipolar = np.zeros(len(first), bool)
    model = _fit(cv2.findFundamentalMat, *sample, cv2.USAC_FAST, max_error, _CONFIDENCE, 1000)
    if model is not None:
        epipolar = _within_epipolar(model, first, second, max_error)
    if stride > 1 and epipolar.sum() >= MIN_MATCHES:
        model = _fit(cv2.findFundamentalMat, first[epipolar], second[epipolar], cv2.FM_8POINT)
        if model is not None:
            epipolar = max(epipolar, _within_epipolar(model, first, second, max_error), key=np.sum)
    # A homography matters only if it explains most of these, and then few draws find it.
    support = epipolar.mean()
    draws = 1000 if support < 0.5 else int(6 / (0.85 * support) ** 4)
    threshold = max_error * _TRANSFER_OVER_EPIPOLAR
    model = _fit(cv2.findHomography, *sample, cv2.USAC_FAST, threshold, None, draws, _CONFIDENCE)
    if model is None:
        return epipolar
    planar = np.hypot(*(cv2.perspectiveTransform(first[None], model)[0] - second).T) <= threshold
    # For a still camera, a pure rotation or a flat wall the epipole is free, and lands wherever
    # it collects the most wrong matches. Real parallax explains far more of the leftovers.
    parallax = (epipolar & ~planar).sum()
    return epipolar if parallax > 4 + 0.25 * (~planar).sum() else planar


def _fit(estimate: Callable[..., Any], first: Array, second: Array, *options: Any) -> Array | None:
    try:
        model: Array | None = estimate(first, second, *options)[0]
    except cv2.error:  # some versions assert on degenerate input
        return None
    return model if model is not None and model.shape == (3, 3) else None


def _within_epipolar(fundamental: Array, first: Array, second: Array, max_error: float) -> Array:
    """By Sampson's distance."""
    a, b, c = fundamental[:, :2] @ first.T + fundamental[:, 2:]
    back_a, back_b = fundamental.T[:2, :2] @ second.T + fundamental.T[:2, 2:]
    residual = a * second[:, 0] + b * second[:, 1] + c
    return residual**2 < max_error**2 * (a * a + b * b + back_a * back_a + back_b * back_b)
