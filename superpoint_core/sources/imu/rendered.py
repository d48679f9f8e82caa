"""The IMU that a camera on a rendered path would carry, with noise and wandering biases."""

from collections.abc import Callable

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import inverse, rigid
from superpoint_core.imu import ImuCalibration, ImuSamples

GRAVITY = 9.81
# As a ZED's: x forward and z up, a few centimetres from the lens.
MOUNT = rigid(np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]), np.array([0.03, -0.005, -0.012]))
GYROSCOPE_BIAS, ACCELEROMETER_BIAS = (0.004, -0.003, 0.002), (0.06, -0.04, 0.08)


def rendered_imu(
    world_from_camera: Callable[[float], Array],
    start: float,
    end: float,
    *,
    down: tuple[float, float, float] = (0, 1, 0),
    rate: float = 200,
    calibration: ImuCalibration | None = None,
    gyroscope_bias: tuple[float, float, float] = GYROSCOPE_BIAS,
    accelerometer_bias: tuple[float, float, float] = ACCELEROMETER_BIAS,
    seed: int | None = 0,
) -> ImuSamples:
    """Samples from `start` to `end` of a smooth path, all in seconds of the camera's clock.

    `down` is gravity's direction in the world. `calibration` gives the true mount, time shift and
    noise. The biases start at the given values and wander; `seed=None` holds them, without noise.
    """
    calibration = calibration or ImuCalibration(MOUNT)
    period = 1 / rate
    times = start + period * np.arange(-1, round((end - start) * rate) + 2)
    poses = np.array([world_from_camera(time) for time in times]) @ calibration.camera_from_imu
    # Central differences, whose error at a camera's motion is far below an IMU's noise.
    steps = (inverse(a) @ b for a, b in zip(poses[:-1], poses[1:], strict=True))
    turns = np.array([cv2.Rodrigues(step[:3, :3].copy())[0].ravel() for step in steps])
    angular_velocity = (turns[:-1] + turns[1:]) / (2 * period) + gyroscope_bias
    force = np.diff(poses[:, :3, 3], 2, axis=0) / period**2 - GRAVITY * np.array(down)
    acceleration = np.einsum("nji,nj->ni", poses[1:-1, :3, :3], force) + accelerometer_bias
    if seed is not None:
        random, noise = np.random.default_rng(seed), calibration.noise
        for values, density, walk in (
            (angular_velocity, noise.gyroscope_noise_density, noise.gyroscope_random_walk),
            (acceleration, noise.accelerometer_noise_density, noise.accelerometer_random_walk),
        ):
            values += random.normal(0, density / np.sqrt(period), values.shape)
            values += random.normal(0, walk * np.sqrt(period), values.shape).cumsum(axis=0)
    stamps = np.rint((times[1:-1] + calibration.time_shift) * NANOSECONDS).astype(np.int64)
    return ImuSamples(stamps, angular_velocity, acceleration, calibration)
