"""The reference odometry's estimator: a pose from landmarks, and a filter for each landmark.

It also estimates a constant error of disparity, which the slightest yaw of a stereo rig leaves,
and the shear of a rolling shutter.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features

_PIXEL_SIGMA, _DISPARITY_SIGMA = 1.0, 0.3
_RELATIVE_DISPARITY_SIGMA = 0.01  # on a slanted surface, an error of position is one of depth
_OFFSET_SIGMA = 0.1
_OUTLIER_CHI2 = 9.0
_REFINEMENTS = 6


@dataclass
class Landmarks:
    """Landmarks as x, y and disparity in the keyframe that first saw them.

    Projection is nearly linear in those. A filter on positions in metres overestimates distances.
    """

    anchors: Array  # (N, 4, 4) that keyframe's camera to the world
    values: Array  # (N, 3) as they would be with no offset
    by_offset: Array  # (N, 3) how they follow it
    covariances: Array  # (N, 3, 3)
    descriptors: Array
    last_seen: Array

    def __getitem__(self, chosen: Array) -> "Landmarks":
        return Landmarks(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __setitem__(self, chosen: Array, other: "Landmarks") -> None:
        for part in fields(self):
            getattr(self, part.name)[chosen] = getattr(other, part.name)

    def __add__(self, other: "Landmarks") -> "Landmarks":
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return Landmarks(*map(np.concatenate, pairs))


@dataclass
class Offset:
    """What must be added to every measured disparity."""

    pixels: float = 0.0
    information: float = _OFFSET_SIGMA**-2


class Observations:
    """Each keypoint as undistorted x, y and disparity, with the projection that predicts them."""

    def __init__(self, features: Features, descriptors: Array, offset: Offset) -> None:
        self.offset = offset
        usable = np.isfinite(features.undistorted_keypoints).all(axis=1)
        self.intrinsics, self._height = features.intrinsics, features.image_size[1]
        self.focal_baseline = features.intrinsics[0] * features.baseline
        depth = features.depth[usable] if len(features.depth) else np.full(usable.sum(), -1.0)
        self.has_depth = depth > 0
        pixels = features.undistorted_keypoints[usable]
        self.values = np.c_[pixels, self.focal_baseline / depth].astype(np.float64)
        self.descriptors = descriptors[usable]

    def noise(self, chosen: Array, pixel_sigma: float = _PIXEL_SIGMA) -> Array:
        variances = np.full((len(chosen), 3), pixel_sigma**2)
        measured = _DISPARITY_SIGMA**2 + (_RELATIVE_DISPARITY_SIGMA * self.values[chosen, 2]) ** 2
        # Without depth the disparity is left out by making it meaningless.
        variances[:, 2] = np.where(self.has_depth[chosen], measured, 1e12)
        return variances[:, :, None] * np.eye(3)

    def points(self, view: Array, landmarks: Landmarks) -> tuple[Array, Array]:
        """Homogeneous (N, 4) points in the camera at `view`, and their Jacobians by the values."""
        linear = view @ landmarks.anchors @ self._lift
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

    def by_sweep(self) -> Array:
        """How the values follow a turn of the camera while a rolling shutter reads the rows."""
        rays = self.values @ self._lift[:, :3].T + self._lift[:, 3]
        row_times = (self.values[:, 1] - self.intrinsics[3]) / self._height
        return _by_turn(rays, self.project(rays)[1]) * row_times[:, None, None]

    @cached_property
    def _lift(self) -> Array:
        """Takes (x, y, disparity, 1) to a homogeneous point in this camera."""
        fx, fy, cx, cy = self.intrinsics
        lift = np.array(
            [[1 / fx, 0, 0, -cx / fx], [0, 1 / fy, 0, -cy / fy], [0, 0, 0, 1], [0, 0, 1, 0]]
        )
        lift[3] /= self.focal_baseline
        return lift


def refine(
    view: Array, landmarks: Landmarks, seen: Observations, keypoints: Array, sweep_sigma: float
) -> tuple[Array, Array]:
    """Robust Gauss-Newton on the pose, the offset and the turn during the shutter's sweep.

    Returns the pose and the inliers, adds this view to `landmarks`, and takes the sweep out of
    `seen`. `sweep_sigma` is in radians.
    """
    offset, expected = seen.offset, seen.offset.pixels
    sweep, all_by_sweep = np.zeros(3), seen.by_sweep()
    measured, by_sweep = seen.values[keypoints], all_by_sweep[keypoints]
    prior = np.array([1e-9] * 6 + [offset.information] + [(sweep_sigma + 1e-6) ** -2] * 3)
    corrections = np.zeros((len(keypoints), 3, 1))
    for _ in range(_REFINEMENTS):
        points, by_values = seen.points(view, landmarks)
        # Linearised at the corrected landmarks: at the noisy ones, motion comes out too short.
        points += (by_values @ corrections)[:, :, 0]
        predicted, by_point = seen.project(points)
        by_landmark = by_point @ by_values
        residuals = (measured - by_sweep @ sweep - predicted)[:, :, None]
        residuals += by_landmark @ corrections
        # Blur spoils pixels, and depth should then count for more.
        sigma = max(_PIXEL_SIGMA, np.median(np.hypot(*residuals[:, :2, 0].T)))
        spread = landmarks.covariances @ by_landmark.transpose(0, 2, 1)
        information = np.linalg.inv(by_landmark @ spread + seen.noise(keypoints, sigma))
        chi2 = (residuals.transpose(0, 2, 1) @ information @ residuals)[:, 0, 0]
        by_shift = by_point[:, :, :3] * points[:, None, 3:]
        by_offset = by_landmark @ landmarks.by_offset[:, :, None] - np.eye(3)[:, 2:]
        parts = _by_turn(points, by_point), by_shift, by_offset, by_sweep
        jacobians = np.concatenate(parts, axis=2)
        weighted = jacobians.transpose(0, 2, 1) @ information / (1 + chi2)[:, None, None]
        hessian = (weighted @ jacobians).sum(axis=0) + np.diag(prior)
        gradient = (weighted @ residuals).sum(axis=0)[:, 0]
        gradient[6:] -= prior[6:] * np.r_[offset.pixels - expected, sweep]
        step = np.linalg.solve(hessian, gradient)
        offset.pixels += step[6]
        sweep += step[7:]
        gain, good = spread @ information, chi2 < _OUTLIER_CHI2
        corrections = gain @ (residuals - jacobians @ step[:, None]) * good[:, None, None]
        change = np.eye(4)
        change[:3, :3], change[:3, 3] = cv2.Rodrigues(step[:3])[0], step[3:6]
        view = change @ view
    offset.information = 1 / np.linalg.inv(hessian)[6, 6]
    seen.values -= all_by_sweep @ sweep
    # Without `by_offset`, landmarks would absorb a wrong offset and then confirm it.
    landmarks.values += (gain @ (residuals + by_offset * offset.pixels))[:, :, 0]
    landmarks.by_offset -= (gain @ by_offset)[:, :, 0]
    landmarks.covariances -= gain @ spread.transpose(0, 2, 1)
    return view, good


def _by_turn(points: Array, by_point: Array) -> Array:
    return np.cross(points[:, None, :3], by_point[:, :, :3])
