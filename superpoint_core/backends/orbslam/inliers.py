"""The map points that a pose rests on, and how well they fit it."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.session import Tracked

_SAMPLED_POINTS = 100
_LEAST_RESIDUAL, _UNKNOWN_RESIDUAL = 0.2, 2.0  # px
_OWN_RESIDUAL = 0.01  # px, under which a keyframe made the point itself


@dataclass(frozen=True, eq=False)
class Inliers:
    points: Array  # (N, 3) in the camera's frame
    residual: float  # the median, in pixels

    @classmethod
    def of(cls, tracked: Tracked, world_from_camera: Array, intrinsics: Array) -> "Inliers":
        points = (tracked.points - world_from_camera[:3, 3]) @ world_from_camera[:3, :3]
        points = points[points[:, 2] > 0]
        if tracked.sighting.newest.name and tracked.sighting.became:
            residuals = _residuals(points, tracked.keypoints, intrinsics)
            is_old = residuals > _OWN_RESIDUAL
            if is_old.any():
                points, residuals = points[is_old], residuals[is_old]
        else:
            sample = points[:: len(points) // _SAMPLED_POINTS + 1]
            residuals = _residuals(sample, tracked.keypoints, intrinsics)
        residual = float(np.median(residuals)) if len(residuals) else _UNKNOWN_RESIDUAL
        return cls(points, max(residual, _LEAST_RESIDUAL))


def _residuals(points: Array, keypoints: Array, intrinsics: Array) -> Array:
    """It does not say which keypoint a map point has, so the nearest is taken."""
    x, y = (points[:, :2] / points[:, 2:] * intrinsics[:2] + intrinsics[2:]).T.astype(np.float32)
    squares = (x[:, None] - keypoints[:, 0]) ** 2 + (y[:, None] - keypoints[:, 1]) ** 2
    residuals: Array = np.sqrt(squares.min(axis=1, initial=1e6))
    return residuals
