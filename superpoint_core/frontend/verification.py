"""Verification: by one camera motion, also without parallax, and by each match's neighbours."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Aligned
from superpoint_core.frontend.neighbours import LocalMotions
from superpoint_core.native.calling import call

MIN_MATCHES = 15
_BEYOND_CHANCE = 25  # between unrelated photos, up to 20 matches have fitted one motion
_CONFIDENCE = 0.995
_SEARCHED_MATCHES = 160  # enough to find the model; all matches then refine it and are judged
# A transfer error has two dimensions and both images' noise in one; an epipolar error has one.
_TRANSFER_OVER_EPIPOLAR = 2.0
SOME_SUPPORT, FIRM_SUPPORT = 0.1, 0.4
# With fewer arguments OpenCV tries its overloads in turn, and Ctrl-C meanwhile crashes it.
_LEAST_SQUARES = cv2.FM_8POINT, 3.0, _CONFIDENCE, 1000
_FAR_OFF, _NEARLY_ALL, _ALL_BUT_A_FEW = 3.0, 0.95, 0.98


def consistent_matches(
    first: Array, second: Array, max_error: float, are_locally_consistent: bool = False
) -> Array | None:
    """Which matches fit one camera motion, or None when there are too few to tell."""
    if are_locally_consistent and (inliers := _all_but_a_few(first, second, max_error)) is not None:
        return inliers
    usable = np.isfinite(first[:, 0] + first[:, 1] + second[:, 0] + second[:, 1])
    if usable.sum() < MIN_MATCHES:
        return None
    if not usable.all():
        first, second = first[usable], second[usable]
    inliers = _best_model(first, second, max_error, are_locally_consistent)
    # Any seven matches fit some epipolar geometry, and chance adds a few.
    agreed = inliers.sum() >= 11 + 0.05 * len(inliers)
    usable[usable] = inliers & agreed
    return usable


def is_locally_consistent(
    starts: Array, ends: Array, local: LocalMotions, aligned: Aligned | None, reach: float
) -> Array:
    """Which matches their patches, or their neighbours within `reach`, confirm."""
    patches = (aligned.is_found, aligned.is_well_conditioned) if aligned else (None, None)
    kept = np.empty(len(starts), bool)
    call("locally_consistent", starts, ends, local.ends, local.support, *patches, reach, kept)
    return kept


def is_beyond_chance(inliers: int, offered: int) -> bool:
    """A handful proves a motion only if next to no match contradicts it."""
    return inliers >= min(_BEYOND_CHANCE, 0.9 * offered)


def fitted_homography(first: Array, second: Array, limit: float, draws: int = 200) -> Array | None:
    sample = _searched(first, second)
    return _fit(cv2.findHomography, *sample, cv2.USAC_FAST, limit, None, draws, _CONFIDENCE)


def epipolar_inliers(first: Array, second: Array, max_error: float, draws: int) -> Array:
    """For matches that a search has already confined, so that a free epipole gains few of them."""
    sample = _searched(first, second)
    inliers = _epipolar_errors(first, second, sample, cv2.USAC_FAST, max_error, draws) < max_error
    # Without any parallax or noise, the fit can fail.
    return inliers if inliers.any() else _best_model(first, second, max_error, False)


def _searched(first: Array, second: Array) -> tuple[Array, Array]:
    stride = _search_stride(len(first))
    return first[::stride], second[::stride]


def _search_stride(matches: int) -> int:
    return -(-matches // _SEARCHED_MATCHES)


def _all_but_a_few(first: Array, second: Array, max_error: float) -> Array | None:
    """Among many matches with next to no outliers, least squares finds the motion with no draws."""
    if len(first) < _SEARCHED_MATCHES:
        return None
    errors, inliers = np.empty(len(first), np.float32), np.empty(len(first), bool)
    stride = _search_stride(len(first))
    count = call("fitted_epipolar_errors", first, second, stride, max_error, errors, inliers)
    return inliers if count >= _ALL_BUT_A_FEW * len(first) else None


def _best_model(
    first: Array, second: Array, max_error: float, are_locally_consistent: bool
) -> Array:
    sample = _searched(first, second)
    # Plain RANSAC is several times faster, but a dominant plane can mislead it. It will do only
    # if it leaves next to nothing unexplained.
    errors = _epipolar_errors(first, second, sample, cv2.FM_RANSAC, max_error, 50)
    if (errors < _FAR_OFF * max_error).mean() < _NEARLY_ALL:
        errors = _epipolar_errors(first, second, sample, cv2.USAC_FAST, max_error, 1000)
    epipolar = errors < max_error
    if (
        are_locally_consistent and epipolar.mean() >= _NEARLY_ALL
    ):  # neighbours did the homography's job
        return epipolar
    # A homography matters only if it explains most of these, and then few draws find it.
    support = epipolar.mean()
    draws = 1000 if support < 0.5 else int(6 / (0.85 * support) ** 4)
    threshold = max_error * _TRANSFER_OVER_EPIPOLAR
    model = fitted_homography(first, second, threshold, draws)
    if model is None:
        return epipolar
    planar = np.hypot(*(cv2.perspectiveTransform(first[None], model)[0] - second).T) <= threshold
    # For a still camera, a pure rotation or a flat wall the epipole is free, and lands wherever
    # it collects the most wrong matches. Real parallax explains far more of the leftovers.
    parallax = (epipolar & ~planar).sum()
    return epipolar if parallax > 4 + 0.25 * (~planar).sum() else planar


def _epipolar_errors(
    first: Array, second: Array, sample: tuple[Array, Array], method: int, limit: float, draws: int
) -> Array:
    model = _fit(cv2.findFundamentalMat, *sample, method, limit, _CONFIDENCE, draws)
    if model is None:
        return np.full(len(first), np.inf)
    errors = sampson_distances(model, first, second)
    inliers = np.flatnonzero(errors < limit)
    if not MIN_MATCHES <= len(inliers) < 0.995 * len(errors):  # too few to refit, or no need
        return errors
    ends = first.take(inliers, 0), second.take(inliers, 0)
    model = _fit(cv2.findFundamentalMat, *ends, *_LEAST_SQUARES)
    refined = errors if model is None else sampson_distances(model, first, second)
    return refined if (refined < limit).sum() >= len(inliers) else errors


def _fit(estimate: Callable[..., Any], first: Array, second: Array, *options: Any) -> Array | None:
    try:
        model: Array | None = estimate(first, second, *options)[0]
    except cv2.error:  # some versions assert on degenerate input
        return None
    return model if model is not None and model.shape == (3, 3) else None


def sampson_distances(fundamental: Array, first: Array, second: Array) -> Array:
    errors = np.empty(len(first), np.float32)
    call("epipolar_errors", fundamental, first, second, errors)
    return errors
