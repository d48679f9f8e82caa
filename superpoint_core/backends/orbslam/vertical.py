"""Which way is up, for the seconds until ORB-SLAM3 has initialised the IMU.

Without it `odom` would start tilted, and could only slowly be turned. Along the world's axes, the
accelerometer's mean over a time is gravity, but for the change of speed divided by that time.
"""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.imu_stream import ACCELEROMETER, ImuStream

_SPEED_CHANGE = 0.1  # as a share of what gravity adds in a second
_SIGMA_RANGE = (0.04, 0.15)  # radians
_WINDOW = 0.1  # seconds of samples that a frame's pose stands for


class RoughVertical:
    def __init__(self) -> None:
        self._world, self._start, self._sum = 0, 0.0, np.zeros(3)

    def update(
        self, stream: ImuStream, stamp: int, world: int, world_from_camera: Array
    ) -> tuple[Array, float]:
        """The unit vector along the camera's axes, and its standard deviation."""
        assert stream.calibration
        time, rotation = stream.time_of(stamp), world_from_camera[:3, :3]
        if world != self._world:
            self._world, self._start, self._sum = world, time, np.zeros(3)
        near = stream.readings.around(time - _WINDOW / 2, time + _WINDOW / 2)
        force = near.values[:, ACCELEROMETER].mean(axis=0)
        self._sum += rotation @ stream.calibration.camera_from_imu[:3, :3] @ force
        sigma = np.clip(_SPEED_CHANGE / max(time - self._start, _WINDOW), *_SIGMA_RANGE)
        return self._sum @ rotation / max(float(np.linalg.norm(self._sum)), 1e-9), float(sigma)
