"""The IMU's samples over a short span, summed by GTSAM. It is imported only if there is an IMU."""

from functools import cache, lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.imu import ImuNoise
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE

_STEP = 1e-4  # of a bias, for finite differences; GTSAM's correction for a bias is linear


class Preintegrated(NamedTuple):
    """Along the axes at the start, without gravity.

    Errors are of rotation, position and velocity, along the axes at the end.
    """

    rotation: Array
    position: Array
    velocity: Array
    covariance: Array  # (9, 9)
    by_bias: Array  # (9, 6)


@cache
def gtsam() -> ModuleType:
    import gtsam as module

    return module  # type: ignore[no-any-return]


@cache
def _biases() -> list[Any]:
    """None, and then a step along each axis."""
    steps = np.vstack([np.zeros(6), _STEP * np.eye(6)])
    return [gtsam().imuBias.ConstantBias(each[ACCELEROMETER], each[GYROSCOPE]) for each in steps]


@lru_cache(maxsize=4)
def _parameters(noise: ImuNoise) -> Any:
    parameters = gtsam().PreintegrationParams(np.zeros(3))
    parameters.setAccelerometerCovariance(np.eye(3) * noise.accelerometer_noise_density**2)
    parameters.setGyroscopeCovariance(np.eye(3) * noise.gyroscope_noise_density**2)
    parameters.setIntegrationCovariance(np.eye(3) * 1e-10)
    return parameters


def preintegrate(values: Array, seconds: Array, noise: ImuNoise) -> Preintegrated:
    """`values` are the corrected readings at the middle of intervals of so many `seconds`."""
    none, *steps = _biases()
    summed = gtsam().PreintegratedImuMeasurements(_parameters(noise), none)
    for (x, y, z, p, q, r), interval in zip(values.tolist(), seconds.tolist(), strict=True):
        # GTSAM takes a force along the axes at the interval's start, so turn it back by half.
        half = interval / 2
        force = x + half * (q * z - r * y), y + half * (r * x - p * z), z + half * (p * y - q * x)
        summed.integrateMeasurement(force, (p, q, r), interval)
    origin = gtsam().NavState()
    end = summed.predict(origin, none)
    by_bias = np.array([end.localCoordinates(summed.predict(origin, step)) for step in steps])
    return Preintegrated(
        end.attitude().matrix(),
        end.position(),
        end.velocity(),
        summed.preintMeasCov(),
        by_bias.T / _STEP,
    )
