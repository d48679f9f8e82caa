"""The metrics of the paper's appendix."""

from collections.abc import Iterable

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import MatchSettings, compared, nearest_neighbours
from superpoint_core.geometry.homographies import Size, inside, warp_points

CORRECT_PIXELS = 3.0


def mean(values: Iterable[float]) -> float:
    """Of the values that could be measured; NaN if none could."""
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else float("nan")


def auc(errors: Iterable[float], threshold: float) -> float:
    """Area under the cumulative error curve up to `threshold`, as a share of the most possible."""
    return mean(max(1 - error / threshold, 0) for error in errors)


def cumulative_curve(errors: Iterable[float], limit: float) -> tuple[Array, Array]:
    thresholds = np.linspace(0, limit, 101)
    return thresholds, (np.fromiter(errors, float) <= thresholds[:, None]).mean(axis=1)


def pairwise_distances(first: Array, second: Array) -> Array:
    return np.hypot(first[:, :1] - second[:, 0], first[:, 1:] - second[:, 1])


def average_precision(confidence: Array, correct: Array, positives: int) -> float:
    """Area under the precision-recall curve. Equal confidences count as one threshold."""
    if not positives:
        return float("nan")
    order = np.argsort(-confidence, kind="stable")
    last_of_each = np.flatnonzero(np.diff(confidence[order], append=-np.inf))
    hits = np.cumsum(correct[order])[last_of_each]
    return float((np.diff(hits, prepend=0) * hits / (last_of_each + 1)).sum() / positives)


def repeatability(
    first: Array, second: Array, homography: Array, size: Size
) -> tuple[float, float]:
    """Repeatability and localisation error of the points in the shared view, both ways."""
    gaps = []
    for points, others, warp in (
        (first, second, homography),
        (second, first, np.linalg.inv(homography)),
    ):
        expected = warp_points(points, warp)
        distances = pairwise_distances(expected[inside(expected, size)], others)
        gaps.append(distances.min(axis=1, initial=np.inf))
    nearest = np.concatenate(gaps)
    repeated = nearest[nearest <= CORRECT_PIXELS]
    return len(repeated) / max(len(nearest), 1), mean(repeated)


def descriptor_metrics(
    first: Features, second: Features, homography: Array, binary: bool
) -> tuple[float, float]:
    """Nearest-neighbour average precision and matching score, each the mean of both directions."""
    precisions, scores = [], []
    for a, b, warp in ((first, second, homography), (second, first, np.linalg.inv(homography))):
        expected = warp_points(a.keypoints, warp)
        shared = inside(expected, b.image_size)
        if not shared.any() or not len(b):
            precisions.append(0.0)
            scores.append(0.0)
            continue
        close = pairwise_distances(expected[shared], b.keypoints) <= CORRECT_PIXELS
        similarity = _as_vectors(a, binary)[shared] @ _as_vectors(b, binary).T
        correct = close[np.arange(len(close)), similarity.argmax(axis=1)]
        possible = max(int(close.any(axis=1).sum()), 1)
        precisions.append(average_precision(similarity.max(axis=1), correct, possible))
        scores.append(float(correct.mean()))
    return mean(precisions), mean(scores)


def _as_vectors(features: Features, binary: bool) -> Array:
    return signs(features.binary_descriptors) if binary else features.descriptors


def signs(binary_descriptors: Array) -> Array:
    """Unit vectors whose Euclidean order is the Hamming order."""
    return (np.unpackbits(binary_descriptors, axis=1) * np.float32(2) - 1) / 16


def mutual_matches(first: Features, second: Features, binary: bool) -> tuple[Array, Array]:
    """Indices of mutual nearest neighbours, with no other test: the same rule for every method."""
    plain = MatchSettings.parse(
        {"binary": binary, "max_distance": 2, "max_hamming": 256, "ratio": 1}
    )
    return nearest_neighbours(compared(first, plain), compared(second, plain), plain)[:2]


def one_way_matches(first: Features, second: Features, binary: bool) -> tuple[Array, Array]:
    """Each of the first image's points with its nearest neighbour."""
    if not len(first) or not len(second):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    similarity = _as_vectors(first, binary) @ _as_vectors(second, binary).T
    return np.arange(len(first)), similarity.argmax(axis=1)


def corner_errors(
    first: Array, second: Array, homography: Array, size: Size, draws: int
) -> list[float]:
    """Mean corner error of OpenCV's RANSAC homography, for `draws` orders of the matches."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (np.array(size) - 1.0)
    errors = []
    for draw in range(draws):
        order = np.random.default_rng(draw).permutation(len(first))
        estimate = None
        if len(first) >= 4:
            estimate = cv2.findHomography(first[order], second[order], cv2.RANSAC, CORRECT_PIXELS)[
                0
            ]
        error = np.inf
        if estimate is not None:
            offsets = warp_points(corners, estimate) - warp_points(corners, homography)
            error = np.linalg.norm(offsets, axis=1).mean()
        errors.append(float(error) if np.isfinite(error) else np.inf)
    return errors


def epipolar_distances(start: Array, end: Array, motion: Array, intrinsics: Array) -> Array:
    """Pixels from each undistorted `end` to the epipolar line of its `start`."""
    first, second = (
        np.c_[(points - intrinsics[2:]) / intrinsics[:2], np.ones(len(points))]
        for points in (start, end)
    )
    lines = np.cross(motion[:3, 3], first @ motion[:3, :3].T)
    return np.abs((lines * second).sum(axis=1)) / np.hypot(*(lines[:, :2] / intrinsics[:2]).T)
