"""A cheap IMU on a made-up path, and the ways in which drivers get an IMU wrong."""

from dataclasses import replace

import numpy as np

from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frame import NANOSECONDS
from superpoint_core.imu import ImuCalibration, ImuSamples
from superpoint_core.sources.imu.rendered import MOUNT, rendered_imu
from support.scenes import moved

_NO_MOUNT = np.eye(4)
_LEAD = NANOSECONDS // 20  # as a recording hands samples out


def cheap_imu(path, seconds, seed=0):
    """A RealSense's noise. Its biases, scales, mount and clock are off, and it does not say so."""
    random = np.random.default_rng(seed)
    mount = moved(*random.normal(0, 0.004, 3), random.normal(0, 0.005, 3)) @ MOUNT
    samples = rendered_imu(
        path,
        -0.5,
        seconds + 0.1,
        calibration=ImuCalibration(mount, random.uniform(-0.01, 0.01)),
        gyroscope_bias=random.normal(0, 0.01, 3),
        accelerometer_bias=random.normal(0, 0.1, 3),
        seed=seed,
    )
    gyroscope, accelerometer = random.normal(1, 0.005, (2, 3))
    return replace(scaled(samples, gyroscope, accelerometer), calibration=ImuCalibration(MOUNT))


def joined(batches):
    fields = ("stamps", "angular_velocity", "acceleration")
    columns = (np.concatenate([getattr(each, name) for each in batches]) for name in fields)
    return ImuSamples(*columns, batches[0].calibration)


def only(samples, kept):
    columns = samples.stamps, samples.angular_velocity, samples.acceleration
    return ImuSamples(*(column[kept] for column in columns), samples.calibration)


def scaled(samples, gyroscope=1, accelerometer=1):
    return replace(
        samples,
        angular_velocity=samples.angular_velocity * gyroscope,
        acceleration=samples.acceleration * accelerometer,
    )


def shifted(samples, seconds):
    return replace(samples, stamps=samples.stamps + round(seconds * NANOSECONDS))


def turned(samples, rotation_vector):
    rotation = moved(0, 0, 0, rotation_vector)[:3, :3]
    return replace(
        samples,
        angular_velocity=samples.angular_velocity @ rotation,
        acceleration=samples.acceleration @ rotation,
    )


def _seconds(samples):
    return (samples.stamps - samples.stamps[0]) / NANOSECONDS


def _without_gravity(samples):
    kernel = np.ones(201) / 201
    padded = np.pad(samples.acceleration, ((100, 100), (0, 0)), "edge")
    slow = np.column_stack([np.convolve(axis, kernel, "valid") for axis in padded.T])
    return replace(samples, acceleration=samples.acceleration - slow)


def _saturated(samples):
    limit = 0.6 * np.abs(samples.angular_velocity).max()
    return replace(samples, angular_velocity=samples.angular_velocity.clip(-limit, limit))


# Each fault's warning, and what makes it.
FAULTS = {
    "degrees": ("imu_in_degrees", lambda imu: scaled(imu, gyroscope=180 / np.pi)),
    "half the gyro's range": ("imu_scale", lambda imu: scaled(imu, gyroscope=2)),
    "g": ("imu_in_g", lambda imu: scaled(imu, accelerometer=1 / 9.81)),
    "gravity removed": ("imu_without_gravity", _without_gravity),
    "other axes": ("imu_mount", lambda imu: turned(imu, np.full(3, 2 * np.pi / 3 / 3**0.5))),
    "mount 15° off": ("imu_mount", lambda imu: turned(imu, np.radians([9, 12, 0]))),
    "gyro's sign": ("imu_sign", lambda imu: scaled(imu, gyroscope=-1)),
    "one gyro axis's sign": ("imu_sign", lambda imu: scaled(imu, gyroscope=(1, 1, -1))),
    "accelerometer's sign": ("imu_sign", lambda imu: scaled(imu, accelerometer=-1)),
    "delay of 0.2 s": ("imu_delay", lambda imu: shifted(imu, 0.2)),
    "another clock": ("imu_clock", lambda imu: shifted(imu, -1000)),
    "gaps": ("imu_gap", lambda imu: only(imu, _seconds(imu) % 1.5 < 1.2)),
    "saturation": ("imu_saturated", _saturated),
    "stops": ("imu_stopped", lambda imu: only(imu, _seconds(imu) < 2.5)),
}


def estimates_with(imu, stream, backend="reference", clock=0.0, mount=_NO_MOUNT, wheels=None):
    """The runner, and its estimates. `imu` may be None, and `wheels` gives a pose for a stamp.

    `clock` is by how many seconds the samples' stamps are ahead of their arrival.
    """
    runner = Runner(
        BackendSettings.parse({"backend": backend}), "stereo", waits=True, keeps_every_pose=True
    )
    estimates, sent = [], 0
    for stamp, features in stream:
        if imu is not None:
            due = imu.stamps.searchsorted(stamp + _LEAD + round(clock * NANOSECONDS))
            runner.add_imu(only(imu, slice(sent, due)))
            sent = due
        estimates.append(runner.track(stamp, features, mount, wheels and wheels(stamp)))
    return runner, estimates
