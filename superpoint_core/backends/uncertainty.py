"""How a pose's covariance adds up along a path.

It is kept for a small motion of the parent frame, `true = exp(error) @ pose`. In that form each
step's error is simply added, and an early error of heading still grows with the distance.
"""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import (
    transformed_covariance,
    translation_by,
    vector_of,
)

_LEAST_COVARIANCE = 1e-9 * np.eye(6)  # a filter takes zero for certainty
_UNSEEN_SPEED, _UNSEEN_ANGLE, _LONGEST_UNSEEN = 1.0, 1.0, 100.0  # m/s, radians, seconds
# Nothing tells us how good the wheels are. As variances: 10 cm and 3 degrees after a metre,
# 6 degrees after a radian, and a little with time alone, for a robot that is pushed.
_WHEELS_PER_METRE = np.repeat([1e-2, 2.5e-3], 3)
_WHEELS_PER_RADIAN = np.repeat([1e-4, 1e-2], 3)
_WHEELS_PER_FRAME = 1e-7


def as_ros(covariance: Array, pose: Array) -> Array:
    """For the pose's position and orientation, along the parent's axes."""
    at_pose = transformed_covariance(covariance, translation_by(-pose[:3, 3]))
    return (at_pose + at_pose.T) / 2 + _LEAST_COVARIANCE


def from_ros(covariance: Array, pose: Array) -> Array:
    return transformed_covariance(covariance, translation_by(pose[:3, 3]))


def of_unseen_motion(seconds: float) -> Array:
    metres = _UNSEEN_SPEED * min(max(seconds, 1.0), _LONGEST_UNSEEN)
    return np.diag(np.repeat([metres, _UNSEEN_ANGLE], 3) ** 2)


def of_wheels(step: Array) -> Array:
    metres, radians = np.linalg.norm(vector_of(step).reshape(2, 3), axis=1)
    return np.diag(_WHEELS_PER_METRE * metres + _WHEELS_PER_RADIAN * radians + _WHEELS_PER_FRAME)
