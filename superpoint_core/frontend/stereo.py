"""Depth of left keypoints from a rectified or raw stereo pair."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.depth import with_depth
from superpoint_core.frontend.features import NO_DEPTH, Features, Matches, changed
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.frontend.stereo_blocks import BlockSearch
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.rectification import RectifiedView, along_rows, pair_offset
from superpoint_core.native.calling import call

_ROW_TOLERANCE = 2.5
_ALONG_ROWS = MatchSettings.parse({"max_distance": 1.1, "ratio": 1})
_LONGEST_SHIFT = 2.0  # px by which a patch may refine a rough disparity
_FASTEST_CHANGE = 8.0  # px of disparity a frame; more is taken for a mismatch
_MOST_HOLD = 0.85  # of what a search gave; with fewer, the last disparities are too far off


class _Measured(NamedTuple):
    depth: Array  # NaN where unknown
    right_keypoints: Array
    disparities: Array  # rough where there is no depth

    @property
    def share(self) -> float:
        return np.count_nonzero(self.depth > 0) / max(len(self.depth), 1)


class StereoMatcher:
    def __init__(self, left: Camera, right: Camera, min_depth: float, baseline: float = 0) -> None:
        self.is_rectified = left.is_rectified and right.is_rectified
        left, right = along_rows(left, right, baseline)
        self.baseline = float(pair_offset(left, right)[0])
        if not self.baseline:
            raise InputError(
                "the calibration has no baseline: the right camera's P[0, 3] is 0, not "
                "-fx * baseline. Set `baseline`, or calibrate the two as a stereo pair"
            )
        if self.baseline < 0:
            raise InputError(
                f"the calibration gives a baseline of {self.baseline:g} m, so the right camera is "
                "on the left: swap the two, or set `baseline` if only the sign in P is wrong"
            )
        self._matrix = left.projection[:, :3]
        self._left, self._right = (RectifiedView(c, self._matrix) for c in (left, right))
        focal_baseline = self._matrix[0, 0] * self.baseline
        self._max_disparity = focal_baseline / min_depth
        # Depth is along the left camera's own axis, not the rectified one.
        self._axis = left.rotation[:, 2] @ np.linalg.inv(self._matrix) * focal_baseline
        self._share_of_search = 1.0  # of the points that the last search gave a depth

    def add_depth(
        self,
        left: Features,
        right: Features | None,
        images: tuple[Array, Array],
        guesses: Array | None = None,
    ) -> tuple[Features, Array]:
        """With each point's disparity, or a rough one, which can be the next frame's `guesses`.

        Without those, or the `right` image's features, block matching finds where to look.
        """
        points = self._left.from_raw(left.keypoints)
        measured = None if guesses is None else self._measure(images, points, guesses)
        if measured is None or measured.share < _MOST_HOLD * self._share_of_search:
            measured = self._measure(images, points, self._search(left, right, images, points))
            self._share_of_search = measured.share
        features = with_depth(left, measured.depth, self.baseline)
        return changed(features, right_keypoints=measured.right_keypoints), measured.disparities

    def rectified(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self._left.from_raw(left), self._right.from_raw(right)

    @cached_property
    def _blocks(self) -> BlockSearch:
        return BlockSearch(self._left, self._right, self._max_disparity)

    def _search(
        self, left: Features, right: Features | None, images: tuple[Array, Array], points: Array
    ) -> Array:
        """Rough disparities, or NaN."""
        if right is None:
            return self._blocks(images, points)
        candidates, rough = self._right.from_raw(right.keypoints), np.full(len(left), np.nan)
        chosen, partners = _match_along_rows(
            points, candidates, left.descriptors, right.descriptors, self._max_disparity
        )
        rough[chosen] = points[chosen, 0] - candidates[partners, 0]
        return rough

    def _measure(self, images: tuple[Array, Array], points: Array, rough: Array) -> _Measured:
        """For rectified left points."""
        count = len(points)
        depth, partners = np.full(count, np.nan), np.full((count, 2), NO_DEPTH, np.float32)
        disparities = rough.astype(np.float64)
        if min(*images[0].shape, *images[1].shape) >= 2:
            views = *self._left.record(images[0]), *self._right.record(images[1])
            limits = self._axis, self._max_disparity
            call("measure_disparities", *views, points, *limits, disparities, depth, partners)
        return _Measured(depth, partners, disparities)


def _match_along_rows(
    left: Array,
    right: Array,
    left_descriptors: Array,
    right_descriptors: Array,
    max_disparity: float,
) -> tuple[Array, Array]:
    """Mutual best pairs among the points that share a rectified row."""
    radii = np.full(len(left), np.hypot(max_disparity / 2 + _LONGEST_SHIFT, _ROW_TOLERANCE))
    windows = Windows(left - (max_disparity / 2, 0), right, radii, _ROW_TOLERANCE)
    return nearest_neighbours(left_descriptors, right_descriptors, _ALONG_ROWS, windows)[:2]


class DisparityPrediction:
    """Each track's disparity, going on as it changed in the last frame."""

    def __init__(self) -> None:
        self._latest: Array | None = None  # of the latest points; NaN where there is none
        self._measured: Array = np.zeros(0)  # without the rough ones
        self._changes: Array = np.zeros(0)

    def expected(self, matches: Matches) -> Array | None:
        """For a frame whose points are the `matches`' ends, in order."""
        rows = matches.previous_indices
        return None if self._latest is None else (self._latest + self._changes).take(rows)

    def note(self, disparities: Array, depth: Array, matches: Matches) -> None:
        changes = np.full(len(disparities), np.nan)
        if self._latest is not None:
            last = self._measured.take(matches.previous_indices)
            changes[matches.indices] = disparities.take(matches.indices) - last
        is_known = (np.abs(changes) < _FASTEST_CHANGE) & (depth > 0)
        usual = changes.sum(where=is_known) / max(np.count_nonzero(is_known), 1)
        self._latest, self._changes = disparities, np.where(is_known, changes, usual)
        self._measured = np.where(depth > 0, disparities, np.nan)
