"""A reference odometry for stereo and RGB-D that reads only what `Features` messages carry.

A measuring tool: a local map from keyframes, and PnP. No loop closing.
"""

from dataclasses import replace
from time import perf_counter

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.landmarks import Landmarks, Observations, Offset, refine
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import MatchSettings, Windows, compared, nearest_neighbours
from superpoint_core.geometry.poses import rigid, rotation_angle
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion

_MIN_INLIERS = 15
_KEYFRAME_SHARE = 0.7  # a frame adds landmarks once fewer of its points with depth are mapped
_LANDMARK_LIFE = 100  # frames; long enough for a camera that swings away and back
_RANSAC_PIXELS, _SEARCH_PIXELS = 8.0, 15.0  # wide, because fast turns blur and shear a frame
_FARTHEST_SHOWN = 200.0  # metres
_READOUT_SHARE = 0.3  # of the time between frames, roughly: it only scales a prior


class Odometry:
    def __init__(self, binary: bool) -> None:
        self._matching = MatchSettings.parse({"binary": binary})
        self._map: Landmarks | None = None
        self._view = np.eye(4)  # world to camera
        self._frame = 0
        self._offset = Offset()
        self._baseline = 0.0
        self._seen: Observations | None = None
        self._maps = 0

    def update(self, features: Features) -> tuple[Array, bool]:
        """The camera-to-world pose, and whether it was tracked. A lost frame keeps the last one."""
        self._frame += 1
        # A frame without depth names no baseline, but the map's disparities need theirs.
        self._baseline = features.baseline or self._baseline
        if not len(features.intrinsics) or not self._baseline:
            return np.linalg.inv(self._view), False
        features = replace(features, baseline=self._baseline)
        seen = self._seen = Observations(features, compared(features, self._matching), self._offset)
        mapped = None if self._map is None else self._track(self._map, seen)
        tracked = mapped is not None
        if seen.has_depth.sum() >= _MIN_INLIERS:
            tracked |= self._map is None
            if mapped is None:
                self._maps += 1
                self._map = self._landmarks(seen, np.flatnonzero(seen.has_depth))
            elif self._map is not None and mapped[seen.has_depth].mean() < _KEYFRAME_SHARE:
                alive = self._map[self._frame - self._map.last_seen < _LANDMARK_LIFE]
                self._map = alive + self._landmarks(seen, np.flatnonzero(seen.has_depth & ~mapped))
        return np.linalg.inv(self._view), tracked

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        start, before, maps = perf_counter(), self._view, self._maps
        pose, tracked = self.update(features)
        nominal = np.eye(6) * 1e-6
        return CameraEstimate(
            pose if tracked or maps != self._maps else None,
            Motion(before @ pose, nominal, nominal) if tracked and maps == self._maps else None,
            world=self._maps,
            maps=self._maps,
            seconds=perf_counter() - start,
        )

    def map_points(self) -> Array:
        if self._map is None or self._seen is None:
            return np.zeros((0, 3))
        points = self._seen.points(np.eye(4), self._map)[0]
        near = points[points[:, 3] > 1 / _FARTHEST_SHOWN]
        return near[:, :3] / near[:, 3:]

    def close(self) -> None:
        self._map = None

    def _track(self, landmarks: Landmarks, seen: Observations) -> Array | None:
        """Find the pose and update the landmarks. Returns which keypoints are mapped."""
        recent = np.flatnonzero(landmarks.last_seen == landmarks.last_seen.max())
        i, j, _ = nearest_neighbours(
            landmarks.descriptors[recent], seen.descriptors, self._matching
        )
        if len(i) < _MIN_INLIERS:
            return None
        points = seen.points(np.eye(4), landmarks[recent[i]])[0]
        view = _view_of(
            points[:, :3] / np.maximum(points[:, 3:], 1e-4), seen.values[j, :2], seen.intrinsics
        )
        if view is None:
            return None
        i, j = self._match_in_view(view, landmarks, seen)
        if len(i) < _MIN_INLIERS:
            return None
        matched = landmarks[i]
        turn = rotation_angle((view @ np.linalg.inv(self._view))[:3, :3])
        self._view, good = refine(view, matched, seen, j, _READOUT_SHARE * turn)
        matched.descriptors, matched.last_seen[:] = seen.descriptors[j], self._frame
        landmarks[i[good]] = matched[good]
        return np.isin(np.arange(len(seen.values)), j[good])

    def _match_in_view(
        self, view: Array, landmarks: Landmarks, seen: Observations
    ) -> tuple[Array, Array]:
        expected, pixels = (
            seen.project(seen.points(view, landmarks)[0])[0][:, :2],
            seen.values[:, :2],
        )
        low, high = pixels.min(axis=0) - _SEARCH_PIXELS, pixels.max(axis=0) + _SEARCH_PIXELS
        shown = np.flatnonzero(((expected > low) & (expected < high)).all(axis=1))
        window = Windows(
            expected[shown].astype(np.float32),
            pixels.astype(np.float32),
            np.full(len(shown), _SEARCH_PIXELS),
        )
        i, j, _ = nearest_neighbours(
            landmarks.descriptors[shown], seen.descriptors, self._matching, window
        )
        return shown[i], j

    def _landmarks(self, seen: Observations, chosen: Array) -> Landmarks:
        anchors = np.tile(np.linalg.inv(self._view), (len(chosen), 1, 1))
        now = np.full(len(chosen), self._frame)
        values, by_offset = seen.values[chosen], np.tile([0.0, 0, 1], (len(chosen), 1))
        return Landmarks(
            anchors, values, by_offset, seen.noise(chosen), seen.descriptors[chosen], now
        )


def _view_of(points: Array, pixels: Array, intrinsics: Array) -> Array | None:
    """The world-to-camera pose that shows most points at their pixels, if enough agree."""
    fx, fy, cx, cy = intrinsics
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    search = cv2.UsacParams()
    search.threshold, search.confidence, search.maxIterations = _RANSAC_PIXELS, 0.9999, 2000
    try:
        found, _, turn, shift, inliers = cv2.solvePnPRansac(
            points, np.ascontiguousarray(pixels), matrix, np.zeros(4), params=search
        )
    except cv2.error:  # some versions assert on degenerate input
        return None
    if not found or inliers is None or len(inliers) < _MIN_INLIERS:
        return None
    chosen = inliers.ravel().astype(np.intp)
    agreeing = points[chosen], pixels[chosen]
    turn, shift = cv2.solvePnPRefineLM(*agreeing, matrix, np.zeros(4), turn, shift)
    return rigid(cv2.Rodrigues(turn)[0], shift)
