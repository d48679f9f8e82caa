"""A reference odometry for stereo and RGB-D that reads only what `Features` messages carry.

A measuring tool: a local map from keyframes, PnP, and a filter for each landmark. No loop closing.
It also estimates a constant error of disparity, which the slightest yaw of a stereo rig leaves.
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
_LANDMARK_LIFE = 100  # frames; long enough for a camera that swings away and back
_RANSAC_PIXELS, _SEARCH_PIXELS = 8.0, 15.0  # wide, because fast turns blur and shear a frame
_PIXEL_SIGMA, _DISPARITY_SIGMA = 1.0, 0.3
_OFFSET_SIGMA = 0.1
_OUTLIER_CHI2 = 9.0
_REFINEMENTS = 6


@dataclass
class _Map:
    """Landmarks as x, y and disparity in the keyframe that first saw them.

    Projection is nearly linear in those. A filter on positions in metres overestimates distances.
    """

    anchors: Array  # (N, 4, 4) that keyframe's camera to the world
    values: Array  # (N, 3) as they would be with no offset
    by_offset: Array  # (N, 3) how they follow it
    covariances: Array  # (N, 3, 3)
    descriptors: Array
    last_seen: Array

    def __getitem__(self, chosen: Array) -> "_Map":
        return _Map(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __setitem__(self, chosen: Array, other: "_Map") -> None:
        for part in fields(self):
            getattr(self, part.name)[chosen] = getattr(other, part.name)

    def __add__(self, other: "_Map") -> "_Map":
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return _Map(*map(np.concatenate, pairs))


@dataclass
class _Offset:
    """What must be added to every measured disparity."""

    pixels: float = 0.0
    information: float = _OFFSET_SIGMA**-2


class _Observations:
    """Each keypoint as undistorted x, y and disparity, with the projection that predicts them."""

    def __init__(self, features: Features, descriptors: Array, offset: _Offset) -> None:
        self.offset = offset
        usable = np.isfinite(features.undistorted_keypoints).all(axis=1)
        self.intrinsics = features.intrinsics
        self.focal_baseline = features.intrinsics[0] * features.baseline
        depth = features.depth[usable] if len(features.depth) else np.full(usable.sum(), -1.0)
        self.has_depth = depth > 0
        pixels = features.undistorted_keypoints[usable]
        self.values = np.c_[pixels, self.focal_baseline / depth].astype(np.float64)
        self.descriptors = descriptors[usable]

    def noise(self, chosen: Array, pixel_sigma: float = _PIXEL_SIGMA) -> Array:
        variances = np.full((len(chosen), 3), pixel_sigma**2)
        # Without depth the disparity is left out by making it meaningless.
        variances[:, 2] = np.where(self.has_depth[chosen], _DISPARITY_SIGMA**2, 1e12)
        return variances[:, :, None] * np.eye(3)

    def points(self, view: Array, landmarks: _Map) -> tuple[Array, Array]:
        """Homogeneous (N, 4) points in the camera at `view`, and their Jacobians by the values."""
        fx, fy, cx, cy = self.intrinsics
        lift = np.array(
            [[1 / fx, 0, 0, -cx / fx], [0, 1 / fy, 0, -cy / fy], [0, 0, 0, 1], [0, 0, 1, 0]]
        )
        lift[3] /= self.focal_baseline
        linear = view @ landmarks.anchors @ lift
        by_values = linear[:, :, :3]
        values = landmarks.values + landmarks.by_offset * self.offset.pixels
        return (by_values @ values[:, :, None])[:, :, 0] + linear[:, :, 3], by_values

    def project(self, points: Array) -> tuple[Array, Array]:
        """Predictions for homogeneous points, and their Jacobians."""
        fx, fy, cx, cy = self.intrinsics
        z, gains = np.maximum(points[:, 2:3], 1e-3), (fx, fy, self.focal_baseline)
        scaled = points[:, [0, 1, 3]] * gains / z
        jacobians = np.zeros((len(z), 3, 4))
        jacobians[:, [0, 1, 2], [0, 1, 3]], jacobians[:, :, 2] = gains / z, -scaled / z
        return scaled + (cx, cy, -self.offset.pixels), jacobians


class Odometry:
    def __init__(self, binary: bool) -> None:
        self._matching = MatchSettings.parse({"binary": binary})
        self._map: _Map | None = None
        self._view = np.eye(4)  # world to camera
        self._frame = 0
        self._offset = _Offset()

    def update(self, features: Features) -> tuple[Array, bool]:
        """The camera-to-world pose, and whether it was tracked. A lost frame keeps the last one."""
        self._frame += 1
        if not len(features.intrinsics):
            return np.linalg.inv(self._view), False
        seen = _Observations(features, compared(features, self._matching), self._offset)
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
        points = seen.points(np.eye(4), landmarks[recent[i]])[0]
        pose, outcome = poselib.estimate_absolute_pose(
            seen.values[j, :2],
            points[:, :3] / np.maximum(points[:, 3:], 1e-4),
            poselib_camera(seen.intrinsics),
            {"max_reproj_error": _RANSAC_PIXELS, "min_iterations": 100, "max_iterations": 2000},
            {},
        )
        if outcome["num_inliers"] < _MIN_INLIERS:
            return None
        view = np.vstack([pose.Rt, [0, 0, 0, 1]])
        i, j = self._match_in_view(view, landmarks, seen)
        if len(i) < _MIN_INLIERS:
            return None
        matched = landmarks[i]
        self._view, good = _refine(view, matched, seen, j)
        matched.descriptors, matched.last_seen[:] = seen.descriptors[j], self._frame
        landmarks[i[good]] = matched[good]
        return np.isin(np.arange(len(seen.values)), j[good])

    def _match_in_view(
        self, view: Array, landmarks: _Map, seen: _Observations
    ) -> tuple[Array, Array]:
        expected, pixels = (
            seen.project(seen.points(view, landmarks)[0])[0][:, :2],
            seen.values[:, :2],
        )
        low, high = pixels.min(axis=0) - _SEARCH_PIXELS, pixels.max(axis=0) + _SEARCH_PIXELS
        shown = np.flatnonzero(((expected > low) & (expected < high)).all(axis=1))
        window = (
            expected[shown].astype(np.float32),
            pixels.astype(np.float32),
            np.full(len(shown), _SEARCH_PIXELS),
        )
        i, j, _ = nearest_neighbours(
            landmarks.descriptors[shown], seen.descriptors, self._matching, window
        )
        return shown[i], j

    def _landmarks(self, seen: _Observations, chosen: Array) -> _Map:
        anchors = np.tile(np.linalg.inv(self._view), (len(chosen), 1, 1))
        now = np.full(len(chosen), self._frame)
        values, by_offset = seen.values[chosen], np.tile([0.0, 0, 1], (len(chosen), 1))
        return _Map(anchors, values, by_offset, seen.noise(chosen), seen.descriptors[chosen], now)


def _refine(
    view: Array, landmarks: _Map, seen: _Observations, keypoints: Array
) -> tuple[Array, Array]:
    """Robust Gauss-Newton on the pose and the offset, trusting well-known landmarks more.

    Returns the pose and the inliers, and adds this view to `landmarks`.
    """
    offset, expected = seen.offset, seen.offset.pixels
    for _ in range(_REFINEMENTS):
        points, by_values = seen.points(view, landmarks)
        predicted, by_point = seen.project(points)
        residuals = (seen.values[keypoints] - predicted)[:, :, None]
        # Blur and a rolling shutter spoil pixels, and depth should then count for more.
        sigma = max(_PIXEL_SIGMA, np.median(np.hypot(*residuals[:, :2, 0].T)))
        by_landmark = by_point @ by_values
        spread = landmarks.covariances @ by_landmark.transpose(0, 2, 1)
        information = np.linalg.inv(by_landmark @ spread + seen.noise(keypoints, sigma))
        chi2 = (residuals.transpose(0, 2, 1) @ information @ residuals)[:, 0, 0]
        by_turn = np.cross(points[:, None, :3], by_point[:, :, :3])
        by_shift = by_point[:, :, :3] * points[:, None, 3:]
        by_offset = by_landmark @ landmarks.by_offset[:, :, None] - np.eye(3)[:, 2:]
        jacobians = np.concatenate([by_turn, by_shift, by_offset], axis=2)
        weighted = jacobians.transpose(0, 2, 1) @ information / (1 + chi2)[:, None, None]
        hessian = (weighted @ jacobians).sum(axis=0) + np.diag([1e-9] * 6 + [offset.information])
        gradient = (weighted @ residuals).sum(axis=0)[:, 0]
        gradient[6] += offset.information * (expected - offset.pixels)
        step = np.linalg.solve(hessian, gradient)
        offset.pixels += step[6]
        change = np.eye(4)
        change[:3, :3], change[:3, 3] = cv2.Rodrigues(step[:3])[0], step[3:6]
        view = change @ view
    offset.information = 1 / np.linalg.inv(hessian)[6, 6]
    gain = spread @ information
    # Without `by_offset`, landmarks would absorb a wrong offset and then confirm it.
    landmarks.values += (gain @ (residuals + by_offset * offset.pixels))[:, :, 0]
    landmarks.by_offset -= (gain @ by_offset)[:, :, 0]
    landmarks.covariances -= gain @ spread.transpose(0, 2, 1)
    return view, chi2 < _OUTLIER_CHI2
