"""The camera's motion by the IMU: over lost frames, as ORB-SLAM3 predicts it, and past the last."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import adjoint, inverse, pose_from_vector, rigid, vector_of
from superpoint_core.slam.camera_estimate import Reckoning
from superpoint_core.slam.imu_checks import GRAVITY
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, ImuStream, Readings
from superpoint_core.slam.preintegration import preintegrate

# It gives no covariance. These are the errors assumed at the start, in m/s, m/s² and rad/s.
_SPEED_SIGMA, _ACCELERATION_SIGMA, _RATE_SIGMA = 0.05, 0.2, 0.02
_LONGEST_PREDICTION = 1.0  # seconds


def _reckoning(stamp: int, motion: Array, velocity: Array, seconds: float) -> Reckoning:
    speed = _SPEED_SIGMA + _ACCELERATION_SIGMA * seconds
    sigmas = np.repeat([(_SPEED_SIGMA + speed) / 2, _RATE_SIGMA], 3) * seconds
    velocity_covariance = np.diag(np.repeat([speed, _RATE_SIGMA], 3) ** 2)
    return Reckoning(stamp, motion, np.diag(sigmas**2), velocity, velocity_covariance)


class Bridge:
    def __init__(self, seconds: float) -> None:
        """`seconds` is the time of the last frame that was tracked."""
        self._start = self._seconds = seconds
        self._velocity = np.zeros(6)
        self.start_from_camera = np.eye(4)

    def add(self, stamp: int, seconds: float, step: Array | None) -> Reckoning:
        """Without a `step`, the last velocity holds."""
        interval, self._seconds = seconds - self._seconds, seconds
        step = pose_from_vector(self._velocity * interval) if step is None else step
        self._velocity = -vector_of(inverse(step)) / interval
        self.start_from_camera = self.start_from_camera @ step
        return _reckoning(stamp, self.start_from_camera, self._velocity, seconds - self._start)


@dataclass(frozen=True, eq=False)
class Predictor:
    """From a frame to the IMU's newest sample. Vectors are along the camera's axes."""

    stream: ImuStream
    stamp: int
    velocity: Array  # linear and then angular, as the mean over the last step
    interval: float  # that step's, in seconds
    up: Array
    biases: Array  # the gyroscope's and the accelerometer's, along the IMU's axes

    def __call__(self) -> Reckoning | None:
        stream, readings, calibration = self.stream, self.stream.readings, self.stream.calibration
        assert calibration
        start, end = stream.time_of(self.stamp), float(readings.times[-1])
        if not 0 < (seconds := end - start) < _LONGEST_PREDICTION:
            return None
        near, mount = readings.around(start, end), calibration.camera_from_imu
        knots = np.r_[start, near.times[near.times > start]]
        values = near.at((knots[1:] + knots[:-1]) / 2) - self.biases[::-1].ravel()
        delta = preintegrate(values, np.diff(knots), calibration.noise)
        gravity = -GRAVITY * self.up @ mount[:3, :3]
        velocity, fall = self._speed(readings, start, gravity, mount), gravity * seconds
        motion = rigid(delta.rotation, (velocity + fall / 2) * seconds + delta.position)
        twist = np.r_[(velocity + fall + delta.velocity) @ delta.rotation, values[-1, GYROSCOPE]]
        return _reckoning(
            stream.stamp_of(end), mount @ motion @ inverse(mount), adjoint(mount) @ twist, seconds
        )

    def _speed(self, readings: Readings, time: float, gravity: Array, mount: Array) -> Array:
        """The IMU's at the frame: the step's mean, and what it gained in the step's second half."""
        times = time - self.interval * np.array([0.1, 0.3, 0.6])
        values = readings.around(times[-1], time).at(times) - self.biases[::-1].ravel()
        forces, turns = values[:, ACCELEROMETER], values[:, GYROSCOPE] * (times - time)[:, None]
        acceleration = (forces + np.cross(turns, forces)).mean(axis=0) + gravity
        speed: Array = (adjoint(inverse(mount)) @ self.velocity)[:3]
        return speed + acceleration * self.interval / 2
