"""The state of an error-state Kalman filter for an IMU beside a camera.

It holds the IMU's pose in a local map; its velocity and gravity, both along its own axes; each
sensor's bias and error of scale; the camera's time offset; and a correction of the mount. Only the
pose depends on the map, so a change of map leaves all the rest as it is. Last comes the
error of an earlier pose of the camera, which later frames can still correct (stochastic cloning).
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from math import ceil, exp, hypot, sqrt

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.covariances import information_of
from superpoint_core.geometry.poses import (
    adjoint,
    inverse,
    orthonormalised,
    pose_from_vector,
    transformed_covariance,
)
from superpoint_core.imu import ImuCalibration, ImuNoise
from superpoint_core.slam import kernels
from superpoint_core.slam.imu_checks import GRAVITY
from superpoint_core.slam.imu_mismatches import USUAL_DELAY
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, Readings
from superpoint_core.slam.pose_prior import PosePrior
from superpoint_core.slam.preintegration import preintegrate

# Places among the errors. Poses' are as in `camera_estimate`, and sensors' as in `Readings`.
POSE, POSITION, ROTATION = slice(0, 6), slice(0, 3), slice(3, 6)
VELOCITY, DOWN, MOTION = slice(6, 9), slice(9, 12), slice(0, 12)
BIAS, SCALE, OFFSET, MOUNT = slice(12, 18), slice(18, 24), 24, slice(25, 31)
CLONE, SIZE = slice(31, 37), 37

_FIRST_SIGMAS = np.zeros(SIZE)
_FIRST_SIGMAS[BIAS] = np.repeat([0.15, 0.05], 3)
_FIRST_SIGMAS[SCALE] = 0.01
_FIRST_SIGMAS[OFFSET] = 0.02
_FIRST_SIGMAS[MOUNT] = np.repeat([0.01, np.radians(1)], 3)
_UNKNOWN_SPEED, _UNKNOWN_TILT = 10.0, np.radians(8)
_FREE_POSE = np.diag(np.repeat([0.1, 0.03], 3) ** 2)  # far more than a frame's own error
_LONGEST_STEP = 0.1  # seconds that are preintegrated as one
_OFFSET_WALK = 1e-4  # s/√s
_STAMP_JITTER = 3e-4  # seconds
# Vibration, jittering stamps and other faults add to the noise that a calibration at rest finds.
# So each sensor's variance has a gain, which follows the size of the filter's own corrections.
_LEAST_GAIN, _MOST_GAIN, _GAIN_STEP, _MOST_SURPRISE = 2.25, 1e4, 0.08, 8.0
# How fast the readings may change where there is no sample, in m/s³ and rad/s².
_JERK, _ANGULAR_ACCELERATION = 20.0, 10.0
_CHANGE_OF_VELOCITY = np.diag(np.repeat([_JERK / 4, _ANGULAR_ACCELERATION], 3) ** 2)
_USUAL_INTERVAL = 0.01
_RATE_WINDOW = np.array([-0.015, -0.005, 0.005, 0.015])  # seconds around a frame
_STILL = 0.03  # m/s and rad/s; slower motion is noise, and would mislead the time offset
_IDENTITY = np.eye(SIZE)
_SAME_POSE = np.eye(6)
_SENSOR_OF = np.repeat([1, 0, 0], 3)  # each of the errors of `Preintegrated`


@lru_cache(maxsize=4)
def _random_walks(noise: ImuNoise) -> Array:
    """The variance that each error gains in a second."""
    walks = np.zeros(SIZE)
    walks[BIAS] = [noise.accelerometer_random_walk] * 3 + [noise.gyroscope_random_walk] * 3
    walks[OFFSET] = _OFFSET_WALK
    return walks * walks


@dataclass(frozen=True, eq=False)
class InertialState:
    time: float  # on the stream's clock
    world_from_imu: Array
    values: Array  # in the errors' places, but for the pose's
    covariance: Array
    calibration: ImuCalibration
    rate: Array  # the angular velocity at that time
    gains: Array  # of the accelerometer's and the gyroscope's variance

    @classmethod
    def unplaced(cls, calibration: ImuCalibration) -> "InertialState":
        covariance = np.diag(_FIRST_SIGMAS**2)
        gains = np.full(2, _LEAST_GAIN)
        return cls(0.0, np.eye(4), np.zeros(SIZE), covariance, calibration, np.zeros(3), gains)

    @property
    def offset(self) -> float:
        """IMU time less camera time, beyond the calibration's shift."""
        return float(self.values[OFFSET])

    @cached_property
    def camera_from_imu(self) -> Array:
        return pose_from_vector(-self.values[MOUNT]) @ self.calibration.camera_from_imu

    def up(self) -> tuple[Array, float]:
        """Along the camera's axes, and its standard deviation."""
        up = self.camera_from_imu[:3, :3] @ self.values[DOWN] / -GRAVITY
        return up, sqrt(abs(self.covariance[DOWN, DOWN].trace()) / 2) / GRAVITY

    def biases(self) -> Array:
        """The sensors' errors at rest, where gravity makes a bias of an error of scale."""
        at_rest = np.concatenate([-self.values[DOWN], np.zeros(3)])
        return self.values[BIAS] + self.values[SCALE] * at_rest

    def velocity(self) -> tuple[Array, Array]:
        """Linear and angular along the camera's axes, and their covariance."""
        noise = self.gains[1] * self.calibration.noise.gyroscope_noise_density**2
        by_error = np.zeros((6, SIZE))
        by_error[:3, VELOCITY] = np.eye(3)
        by_error[3:, BIAS][:, GYROSCOPE] = -np.eye(3)
        by_error[3:, SCALE][:, GYROSCOPE] = -np.diag(self.rate)
        covariance = by_error @ self.covariance @ by_error.T
        covariance[3:, 3:] += np.eye(3) * noise / _USUAL_INTERVAL
        to_camera = adjoint(self.camera_from_imu)
        velocity = to_camera @ np.concatenate([self.values[VELOCITY], self.rate])
        return velocity, to_camera @ covariance @ to_camera.T

    def restarted(self, readings: Readings, time: float, up: Array | None) -> "InertialState":
        """At a time to which the IMU could not carry it. What it knows of the sensors is kept.

        `up` is along the camera's axes. Without it, the accelerometer gives a first guess.
        """
        values, covariance = self.values.copy(), self.covariance.copy()
        tilt = self.up()[1] + np.radians(0.5) if up is not None else _UNKNOWN_TILT
        up = self._mean_force(readings, time) if up is None else up @ self.camera_from_imu[:3, :3]
        up = up / max(float(np.linalg.norm(up)), 1e-9)
        values[VELOCITY], values[DOWN] = 0, -GRAVITY * up
        covariance[MOTION] = covariance[:, MOTION] = 0
        covariance[VELOCITY, VELOCITY] = np.eye(3) * _UNKNOWN_SPEED**2
        covariance[DOWN, DOWN] = (np.eye(3) - np.outer(up, up)) * (GRAVITY * tilt) ** 2
        rate = self._rate_at(readings, time)
        return replace(self, time=time, values=values, covariance=covariance, rate=rate)

    def propagated(self, readings: Readings, time: float) -> "InertialState":
        state, steps = self, ceil((time - self.time) / _LONGEST_STEP)
        for step in range(steps - 1, -1, -1):
            state = state._stepped(readings, time - (time - self.time) * step / steps)
        return state

    def drifted(self, covariance: Array) -> "InertialState":
        """The map itself has moved by so much, along the camera's axes."""
        total = self.covariance.copy()
        total[POSE, POSE] += transformed_covariance(covariance, inverse(self.camera_from_imu))
        return replace(self, covariance=total)

    def placed(self, world_from_camera: Array, covariance: Array) -> "InertialState":
        """Takes the camera's pose as given, without learning anything from it."""
        total = self.covariance.copy()
        total[POSE] = total[:, POSE] = 0
        total[POSE, POSE] = _FREE_POSE
        pose = world_from_camera @ self.camera_from_imu
        expected = replace(self, world_from_imu=pose, covariance=total).expectation()
        return expected.given(*expected.prior.combined(world_from_camera, covariance))

    def cloned(self) -> "InertialState":
        """Keeps the error of the camera's present pose."""
        change, values = _IDENTITY.copy(), self.values.copy()
        change[CLONE], values[CLONE] = self._camera_by_error(), 0
        return replace(self, values=values, covariance=change @ self.covariance @ change.T)

    def from_here(self) -> "InertialState":
        """With no error in the camera's present pose, so that later ones are relative to it."""
        change = _IDENTITY.copy()
        change[POSE] -= adjoint(inverse(self.camera_from_imu)) @ self._camera_by_error()
        return replace(self, covariance=change @ self.covariance @ change.T)

    def expectation(self) -> "CameraExpectation":
        """Of the frame that was taken at this time, if the time offset is right."""
        by_error = self._camera_by_error()
        twist = by_error[:, OFFSET]
        shared = self.covariance @ by_error.T
        covariance = by_error @ shared + twist[:, None] * twist * _STAMP_JITTER**2
        # The offset's effect is linear only while the velocity stays the same.
        covariance += _CHANGE_OF_VELOCITY * self.covariance[OFFSET, OFFSET] ** 2
        prior = PosePrior(self.world_from_imu @ inverse(self.camera_from_imu), covariance)
        return CameraExpectation(self, prior, shared)

    def corrected(self, error: Array, covariance: Array) -> "InertialState":
        values, before = self.values + error, self.values[DOWN]
        down = values[DOWN]
        down *= GRAVITY / hypot(*down.tolist())
        values[OFFSET] = min(max(values[OFFSET], -1.2 * USUAL_DELAY), 1.2 * USUAL_DELAY)
        # Gravity's error stays at right angles to it.
        turn = _IDENTITY[DOWN, DOWN] - (down + before)[:, None] * down / (
            GRAVITY**2 + down @ before
        )
        covariance[DOWN] = turn @ covariance[DOWN]
        covariance[:, DOWN] = covariance[:, DOWN] @ turn.T
        pose = orthonormalised(self.world_from_imu @ pose_from_vector(error[POSE]))
        covariance = (covariance + covariance.T) / 2
        return InertialState(
            self.time, pose, values, covariance, self.calibration, self.rate, self.gains
        )

    def _camera_by_error(self) -> Array:
        to_camera = adjoint(self.camera_from_imu)
        twist = np.concatenate([self.values[VELOCITY], self.rate])
        twist = to_camera @ twist * (twist @ twist > _STILL**2)
        by_error = np.zeros((6, SIZE))
        by_error[:, POSE], by_error[:, OFFSET], by_error[:, MOUNT] = to_camera, twist, _SAME_POSE
        return by_error

    def _corrected_readings(self, readings: Readings, times: Array) -> Array:
        return readings.at(times) * (1 - self.values[SCALE]) - self.values[BIAS]

    def _rate_at(self, readings: Readings, time: float) -> Array:
        near = readings.around(time + _RATE_WINDOW[0], time + _RATE_WINDOW[-1])
        return self._corrected_readings(near, time + _RATE_WINDOW)[:, GYROSCOPE].mean(axis=0)

    def _mean_force(self, readings: Readings, time: float) -> Array:
        """Over the last second, along the present axes. The camera's own accelerations cancel."""
        times = np.arange(time, max(time - 1, min(readings.times[0], time - 0.001)), -0.005)
        values = self._corrected_readings(readings.around(times[-1], time), times)
        rates = values[:, GYROSCOPE]
        if np.linalg.norm(rates.std(axis=0)) < 2 * _STILL:  # it stands, or turns about the vertical
            return values[:, ACCELEROMETER].mean(axis=0)
        back = preintegrate(values * (1, 1, 1, -1, -1, -1), 0 * times + 0.005, ImuNoise())
        return back.velocity

    def _stepped(self, readings: Readings, time: float) -> "InertialState":
        near, seconds = readings.around(self.time, time + _RATE_WINDOW[-1]), time - self.time
        knots = [self.time, *(at for at in near.times.tolist() if self.time < at < time), time]
        intervals, count = [end - start for start, end in pairwise(knots)], len(knots) - 1
        middles = [(start + end) / 2 for start, end in pairwise(knots)]
        samples = self._corrected_readings(near, np.array([*middles, *(time + _RATE_WINDOW)]))
        spans, noise = np.array(intervals), self.calibration.noise
        delta = preintegrate(samples[:count], spans, noise)
        delta = delta._replace(covariance=self._inflated(delta.covariance, max(intervals)))

        values, covariance, step = self.values.copy(), self.covariance.copy(), np.empty((4, 4))
        mean = spans @ samples[:count] / seconds
        kernels.call("propagate_state", *delta, mean, seconds, values, covariance, step)
        covariance.ravel()[:: SIZE + 1] += _random_walks(noise) * seconds
        rate = samples[count:, GYROSCOPE].sum(axis=0) / len(_RATE_WINDOW)
        pose = self.world_from_imu @ step
        return InertialState(time, pose, values, covariance, self.calibration, rate, self.gains)

    def _inflated(self, covariance: Array, blind: float) -> Array:
        """That of preintegrated samples: by the gains, and for their longest interval."""
        scales = np.sqrt(self.gains).take(_SENSOR_OF)
        covariance = covariance * scales * scales[:, None]
        if blind > _USUAL_INTERVAL:
            changes = np.repeat([_ANGULAR_ACCELERATION, _JERK * blind, _JERK], 3)
            covariance += np.diag(changes * blind**2 / 4) ** 2
        return covariance


@dataclass(frozen=True, eq=False)
class CameraExpectation:
    state: InertialState
    prior: PosePrior
    shared: Array  # (SIZE, 6): the covariance of the state's errors with the camera's

    def given(self, world_from_camera: Array, covariance: Array) -> InertialState:
        """The state, once the camera's pose has been estimated from the images and the `prior`."""
        gain = self.shared @ information_of(self.prior.covariance)
        left = self.state.covariance - gain @ (self.prior.covariance - covariance) @ gain.T
        return self.state.corrected(gain @ self.prior.error_of(world_from_camera), left)

    def gains_after(self, world_from_camera: Array, covariance: Array) -> Array:
        """Of the same estimate. Its correction of the prior should have the covariance it lost."""
        error = self.prior.error_of(world_from_camera).tolist()
        lost, gains = (self.prior.covariance - covariance).diagonal().tolist(), []
        for gain, part in zip(self.state.gains.tolist(), (POSITION, ROTATION), strict=True):
            surprise = min(hypot(*error[part]) ** 2 / max(sum(lost[part]), 1e-18), _MOST_SURPRISE)
            gains.append(min(max(gain * exp(_GAIN_STEP * (surprise - 1)), _LEAST_GAIN), _MOST_GAIN))
        return np.array(gains)
