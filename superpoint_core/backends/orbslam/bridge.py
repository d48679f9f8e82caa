"""The camera's motion over lost frames, which ORB-SLAM3 predicts by the IMU for up to 5 s."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import pose_from_vector, vector_of
from superpoint_core.slam.camera_estimate import Reckoning

# It gives no covariance. These are the errors assumed at the start, in m/s, m/s² and rad/s.
_SPEED_SIGMA, _ACCELERATION_SIGMA, _RATE_SIGMA = 0.05, 0.2, 0.02


class Bridge:
    def __init__(self, seconds: float) -> None:
        """`seconds` is the time of the last frame that was tracked."""
        self._start = self._seconds = seconds
        self._velocity = np.zeros(6)
        self.start_from_camera = np.eye(4)

    def add(self, stamp: int, seconds: float, step: Array | None) -> Reckoning:
        """Without a `step`, the last velocity holds."""
        interval, self._seconds, age = seconds - self._seconds, seconds, seconds - self._start
        step = pose_from_vector(self._velocity * interval) if step is None else step
        self._velocity = vector_of(step) / interval
        self.start_from_camera = self.start_from_camera @ step
        speed = _SPEED_SIGMA + _ACCELERATION_SIGMA * age
        sigmas = np.repeat([(_SPEED_SIGMA + speed) / 2 * age, _RATE_SIGMA * age], 3)
        velocity_covariance = np.diag(np.repeat([speed, _RATE_SIGMA], 3) ** 2)
        return Reckoning(
            stamp, self.start_from_camera, np.diag(sigmas**2), self._velocity, velocity_covariance
        )
