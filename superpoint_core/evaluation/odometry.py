"""A reference odometry for stereo and RGB-D that reads only what `Features` messages carry.

A measuring tool: a local map from keyframes, PnP, and a filter for each landmark. No loop closing.
"""

from dataclasses import dataclass, fields

import cv2
import numpy as np
import poselib

from superpoint_core.arrays import Array
from superpoint_core.evaluation.pose import poselib_camera
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import MatchSettings, compared, nearest_neighbours

_MIN_INLIERS = 15
_KEYFRAME_SHARE = 0.7  # a frame adds landmarks once fewer of its points with depth are mapped
_LANDMARK_LIFE = 10  # frames
_RANSAC_PIXELS, _SEARCH_PIXELS = 4.0, 6.0
_PIXEL_SIGMA, _DISPARITY_SIGMA = 1.0, 0.3
_OUTLIER_CHI2 = 9.0
_REFINEMENTS = 6


@dataclass
class _Map:
    positions: Array  # (N, 3) in the world
    covariances: Array  # (N, 3, 3)
    descriptors: Array
    last_seen: Array

    def __getitem__(self, chosen: Array) -> "_Map":
        return _Map(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __add__(self, other: "_Map") -> "_Map":
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return _Map(*map(np.concatenate, pairs))


class _Observations:
    """Each keypoint as undistorted x, y and disparity, with the projection that predicts them."""

    def __init__(self, features: Features, descriptors: Array) -> None:
        usable = np.isfinite(features.undistorted_keypoints).all(axis=1)
        self.intrinsics = features.intrinsics
        self.focal_baseline = features.intrinsics[0] * features.baseline
        depth = features.depth[usable] if len(features.depth) else np.full(usable.sum(), -1.0)
        self.has_depth = depth > 0
        pixels = features.undistorted_keypoints[usable]
        self.values = np.c_[pixels, self.focal_baseline / depth].astype(np.float64)
        self.descriptors = descriptors[usable]
        # Without depth the disparity is left out by making it meaningless.
        variances = np.tile([_PIXEL_SIGMA**2, _PIXEL_SIGMA**2, 1e12], (len(depth), 1))
        variances[self.has_depth, 2] = _DISPARITY_SIGMA**2
        self.noise = variances[:, :, None] * np.eye(3)

    def project(self, points: Array) -> tuple[Array, Array]:
        """Predictions for points in the camera's frame, and their Jacobians."""
        fx, fy, cx, cy = self.intrinsics
        z = np.maximum(points[:, 2:], 1e-3)
        scaled = np.c_[points[:, :2] * (fx, fy), np.full(len(z), self.focal_baseline)] / z
        jacobians = np.zeros((len(z), 3, 3))
        jacobians[:, 0, 0], jacobians[:, 1, 1] = fx / z[:, 0], fy / z[:, 0]
        jacobians[:, :, 2] = -scaled / z
        return scaled + (cx, cy, 0), jacobians

    def back_project(self, chosen: Array) -> Array:
        rays = (self.values[chosen, :2] - self.intrinsics[2:]) / self.intrinsics[:2]
        return np.c_[rays, np.ones(len(rays))] * self.focal_baseline / self.values[chosen, 2:]


class Odometry:
    def __init__(self, binary: bool) -> None:
        self._matching = MatchSettings.parse({"binary": binary})
        self._map: _Map | None = None
        self._view = np.eye(4)  # world to camera
        self._frame = 0

    def update(self, features: Features) -> tuple[Array, bool]:
        """The camera-to-world pose, and whether it was tracked. A lost frame keeps the last one."""
        self._frame += 1
        if not len(features.intrinsics):
            return np.linalg.inv(self._view), False
        seen = _Observations(features, compared(features, self._matching))
        mapped = None if self._map is None else self._track(self._map, seen)
        tracked = mapped is not None
        if seen.has_depth.sum() >= _MIN_INLIERS:
            tracked |= self._map is None
            if mapped is None:
                self._map = self._landmarks(seen, np.flatnonzero(seen.has_depth))
            elif self._map is not None and mapped[seen.has_depth].mean() < _KEYFRAME_SHARE:
                alive = self._map[self._frame - self._map.last_seen < _LANDMARK_LIFE]
                self._map = alive + self._landmarks(seen, np.flatnonzero(seen.has_depth & ~mapped))
        return np.linalg.inv(self._view), tracked

    def _track(self, landmarks: _Map, seen: _Observations) -> Array | None:
        """Find the pose and update the landmarks. Returns which keypoints are mapped."""
        recent = np.flatnonzero(landmarks.last_seen == landmarks.last_seen.max())
        i, j, _ = nearest_neighbours(
            landmarks.descriptors[recent], seen.descriptors, self._matching
        )
        if len(i) < _MIN_INLIERS:
            return None
        pose, outcome = poselib.estimate_absolute_pose(
            seen.values[j, :2],
            landmarks.positions[recent[i]],
            poselib_camera(seen.intrinsics),
            {"max_reproj_error": _RANSAC_PIXELS, "min_iterations": 100, "max_iterations": 2000},
            {},
        )
        if outcome["num_inliers"] < _MIN_INLIERS:
            return None
        view = np.vstack([pose.Rt, [0, 0, 0, 1]])
        expected = seen.project(_transform(view, landmarks.positions))[0][:, :2]
        window = (expected, seen.values[:, :2], np.full(len(expected), _SEARCH_PIXELS))
        i, j, _ = nearest_neighbours(
            landmarks.descriptors, seen.descriptors, self._matching, window
        )
        if len(i) < _MIN_INLIERS:
            return None
        self._view, good, positions, covariances = _refine(view, landmarks[i], seen, j)
        i, j = i[good], j[good]
        landmarks.positions[i], landmarks.covariances[i] = positions[good], covariances[good]
        landmarks.descriptors[i], landmarks.last_seen[i] = seen.descriptors[j], self._frame
        return np.isin(np.arange(len(seen.values)), j)

    def _landmarks(self, seen: _Observations, chosen: Array) -> _Map:
        points, pose = seen.back_project(chosen), np.linalg.inv(self._view)
        spread = pose[:3, :3] @ np.linalg.inv(seen.project(points)[1])
        covariances = spread @ seen.noise[chosen] @ spread.transpose(0, 2, 1)
        seen_now = np.full(len(chosen), self._frame)
        return _Map(_transform(pose, points), covariances, seen.descriptors[chosen], seen_now)


def _transform(matrix: Array, points: Array) -> Array:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def _refine(
    view: Array, landmarks: _Map, seen: _Observations, keypoints: Array
) -> tuple[Array, Array, Array, Array]:
    """Robust Gauss-Newton on the pose, weighing each landmark by how well it is known.

    Returns the pose, the inliers, and each landmark's position and covariance after this view.
    """
    for _ in range(_REFINEMENTS):
        points = _transform(view, landmarks.positions)
        predicted, by_point = seen.project(points)
        residuals = (seen.values[keypoints] - predicted)[:, :, None]
        by_world = by_point @ view[:3, :3]
        spread = landmarks.covariances @ by_world.transpose(0, 2, 1)
        information = np.linalg.inv(by_world @ spread + seen.noise[keypoints])
        chi2 = (residuals.transpose(0, 2, 1) @ information @ residuals)[:, 0, 0]
        by_pose = np.concatenate([np.cross(points[:, None], by_point), by_point], axis=2)
        weighted = by_pose.transpose(0, 2, 1) @ information / (1 + chi2)[:, None, None]
        hessian = (weighted @ by_pose).sum(axis=0) + 1e-9 * np.eye(6)
        step = np.linalg.solve(hessian, (weighted @ residuals).sum(axis=0))[:, 0]
        change = np.eye(4)
        change[:3, :3], change[:3, 3] = cv2.Rodrigues(step[:3])[0], step[3:]
        view = change @ view
    gain = spread @ information
    positions = landmarks.positions + (gain @ residuals)[:, :, 0]
    covariances = landmarks.covariances - gain @ spread.transpose(0, 2, 1)
    return view, chi2 < _OUTLIER_CHI2, positions, covariances
