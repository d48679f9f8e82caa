"""Depth of left keypoints from a rectified or raw stereo pair."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.depth import with_depth
from superpoint_core.frontend.features import NO_DEPTH, Features
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.frontend.stereo_blocks import BlockSearch
from superpoint_core.frontend.stereo_refinement import MAX_REFINEMENT, Patches, refine
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import inside
from superpoint_core.geometry.rectification import RectifiedView, along_rows, pair_offset

_ROW_TOLERANCE = 2.5
_ALONG_ROWS = MatchSettings.parse({"max_distance": 1.1, "ratio": 1})
_MIN_DISPARITY = 0.25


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
        self._focal_baseline = self._matrix[0, 0] * self.baseline
        self._max_disparity = self._focal_baseline / min_depth

    def add_depth(
        self, left: Features, right: Features | None, images: tuple[Array, Array]
    ) -> Features:
        """Without the `right` image's features, block matching finds where to look."""
        points = self._left.from_raw(left.keypoints)
        if right is None:
            rough_x = points[:, 0] - self._blocks(images, points)
        else:
            candidates = self._right.from_raw(right.keypoints)
            chosen, partners = _match_along_rows(
                points, candidates, left.descriptors, right.descriptors, self._max_disparity
            )
            rough_x = np.full(len(left), np.nan)
            rough_x[chosen] = candidates[partners, 0]
        chosen = np.flatnonzero(np.isfinite(rough_x))
        depth = np.full(len(left), np.nan)
        right_keypoints = np.full((len(left), 2), NO_DEPTH, np.float32)
        if len(chosen):
            depth[chosen], raw = self._measure(images, points[chosen], rough_x[chosen])
            right_keypoints[chosen] = np.where(np.isfinite(depth[chosen, None]), raw, NO_DEPTH)
        return replace(with_depth(left, depth, self.baseline), right_keypoints=right_keypoints)

    def rectified(self, left: Array, right: Array) -> tuple[Array, Array]:
        return self._left.from_raw(left), self._right.from_raw(right)

    @cached_property
    def _blocks(self) -> BlockSearch:
        return BlockSearch(self._left, self._right, self._max_disparity)

    def _measure(
        self, images: tuple[Array, Array], points: Array, rough_x: Array
    ) -> tuple[Array, Array]:
        """Each rectified left point's depth or NaN, and its place in the raw right image."""
        found = np.stack([rough_x, points[:, 1]], axis=1)
        shift, good = refine(
            Patches(images[0], self._left, points),
            Patches(images[1], self._right, found),
        )
        found[:, 0] += shift
        disparity, raw = points[:, 0] - found[:, 0], self._right.to_raw(found)
        good &= (disparity > _MIN_DISPARITY) & (disparity < self._max_disparity)
        good &= inside(raw, self._right.camera.size)
        # Depth is along the left camera's own axis, not the rectified one.
        axis = self._left.camera.rotation[:, 2] @ np.linalg.inv(self._matrix)
        along_axis = points @ axis[:2] + axis[2]
        return along_axis * self._focal_baseline / np.where(good, disparity, np.nan), raw


def _match_along_rows(
    left: Array,
    right: Array,
    left_descriptors: Array,
    right_descriptors: Array,
    max_disparity: float,
) -> tuple[Array, Array]:
    """Mutual best pairs among the points that share a rectified row."""
    radii = np.full(len(left), np.hypot(max_disparity / 2 + MAX_REFINEMENT, _ROW_TOLERANCE))
    windows = Windows(left - (max_disparity / 2, 0), right, radii, _ROW_TOLERANCE)
    return nearest_neighbours(left_descriptors, right_descriptors, _ALONG_ROWS, windows)[:2]
