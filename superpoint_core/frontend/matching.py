"""Mutual nearest neighbours with distance and ratio tests."""

from typing import Any

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.blas import single_threaded_blas
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.verification import consistent_matches, is_beyond_chance
from superpoint_core.scratch import scratch
from superpoint_core.settings import Settings

_BLOCK_ENTRIES = 2**17  # a block of similarities stays in the CPU's cache
_EXCLUDED = np.float32(-1e4)
Pairs = tuple[Array, Array, Array]  # first indices, second indices, distances


class MatchSettings(Settings):
    binary: bool = Field(False, description="Match the 32-byte descriptors, not the float ones.")
    max_distance: float = Field(0.9, ge=0, le=2, description="Largest Euclidean distance.")
    max_hamming: int = Field(76, ge=0, le=256, description="Largest Hamming distance, if binary.")
    ratio: float = Field(
        0.9, gt=0, le=1, description="Largest ratio of best to second-best distance; 1 is off."
    )
    search_radius: float = Field(0, ge=0, description="Farthest move in px; 0 is unlimited.")
    verify: bool = Field(True, description="Keep only matches that fit one camera motion.")
    max_error: float = Field(1.5, gt=0, le=100, description="Largest geometric error in px.")


def match(previous: Features, current: Features, **settings: Any) -> Matches:
    """Match two images' features. Keyword arguments are the matcher's settings."""
    return match_with(previous, current, MatchSettings.parse(settings))


def match_with(previous: Features, current: Features, settings: MatchSettings) -> Matches:
    if previous.weights_id != current.weights_id:
        raise InputError(
            f"features from different weights cannot be matched: "
            f"{previous.weights_id!r} and {current.weights_id!r}"
        )
    window = None
    if settings.search_radius:
        radii = np.full(len(previous), settings.search_radius, np.float32)
        window = (previous.keypoints, current.keypoints, radii)
    first, second, distances = nearest_neighbours(
        compared(previous, settings), compared(current, settings), settings, window
    )
    inliers, candidates = None, len(first)
    if settings.verify:
        ends = previous.pinhole_keypoints[first], current.pinhole_keypoints[second]
        inliers = consistent_matches(*ends, settings.max_error)
    if inliers is not None:
        first, second, distances = first[inliers], second[inliers], distances[inliers]
    return Matches(
        previous_indices=first.astype(np.uint32),
        indices=second.astype(np.uint32),
        distances=distances,
        previous_keypoints=previous.keypoints[first],
        keypoints=current.keypoints[second],
        verified=inliers is not None and is_beyond_chance(inliers),
        candidates=candidates,
    )


def compared(features: Features, settings: MatchSettings) -> Array:
    return features.binary_descriptors if settings.binary else features.descriptors


def nearest_neighbours(
    first: Array,
    second: Array,
    settings: MatchSettings,
    window: tuple[Array, Array, Array] | None = None,
) -> Pairs:
    """Match unit float or packed uint8 descriptors.

    `window` holds both sets' positions and, for each of the first, how far its match may lie.
    """
    if not len(first) or not len(second):
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, np.float32)
    bits = first.shape[1] * 8 if first.dtype == np.uint8 else 0
    if bits:  # as signs, Hamming distance is a dot product too
        first, second = (np.unpackbits(d, axis=1) * np.float32(2) - 1 for d in (first, second))
    with single_threaded_blas():
        nearest, best, runner_up, best_of_column = _search(first, second, window)

    def distance(similarity: Array) -> Array:
        return (bits - similarity) / 2 if bits else np.sqrt(np.maximum(2 - 2 * similarity, 0))

    distances = distance(best)
    good = best >= best_of_column[nearest]
    good &= distances <= (settings.max_hamming if bits else settings.max_distance)
    if settings.ratio < 1:
        good &= distances < settings.ratio * distance(runner_up)
    rows = np.flatnonzero(good)
    # Rows that tie for a column are all its best; the first one keeps it.
    rows = rows[_is_least(nearest[rows], rows)]
    return rows, nearest[rows], distances[rows]


def paired_distances(first: Array, second: Array) -> Array:
    """Between the rows of the same index, of unit float or packed uint8 descriptors."""
    if first.dtype == np.uint8:
        return np.unpackbits(np.bitwise_xor(first, second), axis=1).sum(axis=1, dtype=np.float32)
    return np.sqrt(np.maximum(2 - 2 * np.einsum("nd,nd->n", first, second), 0))


def pairs_within(first: Array, second: Array, reach: Array | float) -> tuple[Array, Array]:
    """Every pair of indices into two lists of coordinates that lie at most `reach` apart."""
    order = np.argsort(second)
    starts, ends = (np.searchsorted(second[order], first + r) for r in (-reach, reach))
    counts = ends - starts
    ranks = np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)
    return np.repeat(np.arange(len(first)), counts), order[ranks]


def mutual_best(first: Array, second: Array, distances: Array, limit: float) -> tuple[Array, Array]:
    """Of candidate pairs of indices, those within `limit` that are the best for both ends."""
    close = np.flatnonzero(distances <= limit)
    first, second, distances = first[close], second[close], distances[close]
    mutual = np.flatnonzero(_is_least(first, distances) & _is_least(second, distances))
    for ends in (first, second):  # of pairs that tie, the earliest wins
        mutual = mutual[_is_least(ends[mutual], mutual)]
    return first[mutual], second[mutual]


def _is_least(groups: Array, values: Array) -> Array:
    """Whether each value is the smallest of its group, without sorting."""
    least = np.full(groups.max(initial=0) + 1, values.max(initial=0))
    np.minimum.at(least, groups, values)
    return least[groups] == values


def _search(
    first: Array, second: Array, window: tuple[Array, Array, Array] | None
) -> tuple[Array, Array, Array, Array]:
    nearest = np.empty(len(first), np.intp)
    best, runner_up = np.empty((2, len(first)), np.float32)
    best_of_column = np.full(len(second), _EXCLUDED)
    step = max(_BLOCK_ENTRIES // len(second), 64)
    columns = np.ascontiguousarray(second.T)
    for start in range(0, len(first), step):
        block = slice(start, start + step)
        similarity = scratch("similarity", (len(first[block]), len(second)))
        np.matmul(first[block], columns, out=similarity)
        if window is not None:
            np.putmask(
                similarity, _too_far(window[0][block], window[1], window[2][block]), _EXCLUDED
            )
        np.maximum(best_of_column, similarity.max(axis=0), out=best_of_column)
        rows = np.arange(len(similarity))
        nearest[block] = similarity.argmax(axis=1)
        best[block] = similarity[rows, nearest[block]]
        similarity[rows, nearest[block]] = _EXCLUDED
        runner_up[block] = similarity[rows, similarity.argmax(axis=1)]
    return nearest, best, runner_up, best_of_column


def _too_far(first: Array, second: Array, radii: Array) -> Array:
    across = first[:, :1] - np.ascontiguousarray(second[:, 0])
    down = first[:, 1:] - np.ascontiguousarray(second[:, 1])
    return across * across + down * down > (radii * radii)[:, None]
