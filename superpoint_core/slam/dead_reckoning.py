"""A pose that odometry carries on from a known one, with the drift that it gathers."""

from dataclasses import dataclass, field

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, transformed_covariance, vector_of

# The odometry cannot see the errors of its own calibration. As standard deviations: of the position
# by the metre, and of the orientation by the root of a metre and by the radian.
_POSITION_BY_METRE, _ANGLE_BY_ROOT_METRE, _ANGLE_BY_RADIAN = 0.01, 0.002, 0.005
_LEAST_SIGMA = 3e-4


def carried(covariance: Array, step: Array) -> Array:
    """A pose's covariance, along the axes of the pose that lies one step on."""
    return transformed_covariance(covariance, inverse(step))


def systematic_error(step: Array) -> Array:
    """(6, 6), of a step about as long as that between two keyframes."""
    metres, radians = np.linalg.norm(vector_of(step).reshape(2, 3), axis=1)
    angle = _ANGLE_BY_ROOT_METRE**2 * metres + (_ANGLE_BY_RADIAN * radians) ** 2
    return np.diag(np.repeat([(_POSITION_BY_METRE * metres) ** 2, angle], 3) + _LEAST_SIGMA**2)


@dataclass(frozen=True, eq=False)
class Leg:
    start_from_camera: Array = field(default_factory=lambda: np.eye(4))
    drift: Array = field(default_factory=lambda: np.zeros((6, 6)))  # along the camera's axes

    def then(self, step: Array, drift: Array) -> "Leg":
        return Leg(self.start_from_camera @ step, carried(self.drift, step) + drift)

    def covariance(self) -> Array:
        covariance = self.drift + systematic_error(self.start_from_camera)
        return (covariance + covariance.T) / 2
