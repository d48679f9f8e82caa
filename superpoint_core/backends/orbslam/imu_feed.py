"""The IMU as ORB-SLAM3 takes it, and whether it may have it."""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import inverse
from superpoint_core.imu import ImuState, ImuStatus
from superpoint_core.slam.imu_checks import ImuChecks
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, ImuStream

# All in seconds.
_LONGEST_OUTAGE = 0.25  # over which readings are interpolated, or held
_LONGEST_PERIOD = 0.3  # between frames
_FIRST_PROBATION = 2.0
_APART = 0.0015  # it takes a sample within 1 ms of a frame for the frame's own

_USUAL_RATE = 200
_MOVED = 0.01  # metres or radians
_TOO_FEW_FRAMES = InputWarning(
    "imu_few_frames",
    f"ORB-SLAM3's inertial modes need over {1 / _LONGEST_PERIOD:.0f} frames a second, so the IMU "
    "is not used",
)


class ImuFeed:
    def __init__(self) -> None:
        self.stream = ImuStream()
        self.checks = ImuChecks(self.stream)
        self.warning: InputWarning | None = None
        self.is_unusable = True  # as of the last frame
        self._time = self._covered_at = self._unusable_at = -np.inf
        self._probation, self._mount = 0.0, np.eye(4)

    @property
    def is_trusted(self) -> bool:
        """Whether to start ORB-SLAM3 anew for its sake. Each failure doubles the time to wait."""
        has_served = self._time - self._unusable_at >= self._probation
        return not self.is_unusable and self.checks.state == "used" and has_served

    @property
    def has_moved(self) -> bool:
        """Whether its mount is no longer the one that ORB-SLAM3 was started with."""
        assert self.stream.calibration
        return bool(np.abs(self.stream.calibration.camera_from_imu - self._mount).max() > _MOVED)

    def check(self, stamp: int, rate: float) -> None:
        """Before each frame."""
        if self.stream.calibration is None:
            return
        time, self.warning = self.stream.time_of(stamp), self.checks.check(stamp)
        if time < self._time:
            self._covered_at = self._unusable_at = -np.inf
        is_covered = self.checks.covers(self.stream.readings, time)
        if is_covered and self.checks.state != "interrupted":
            self._covered_at = time
        is_slow = rate * _LONGEST_PERIOD < 1
        self.warning = self.warning or (_TOO_FEW_FRAMES if is_slow else None)
        has_stopped = time - self._covered_at > _LONGEST_OUTAGE
        self._time, self.is_unusable = (
            time,
            is_slow or has_stopped or self.checks.state == "refused",
        )
        if self.is_unusable:
            self._unusable_at = time

    def note_failure(self) -> None:
        self._probation = max(2 * self._probation, _FIRST_PROBATION)

    def settings(self) -> dict[str, Any]:
        """For a start of ORB-SLAM3."""
        calibration, times = self.stream.calibration, self.stream.readings.times[-100:]
        assert calibration
        rate = round(1 / float(np.median(np.diff(times)))) if len(times) > 2 else _USUAL_RATE
        mount = ", ".join(f"{value:.9e}" for value in inverse(calibration.camera_from_imu).ravel())
        noise, self._mount = calibration.noise, calibration.camera_from_imu
        return {
            "Tbc": f"!!opencv-matrix\n  rows: 4\n  cols: 4\n  dt: f\n  data: [{mount}]",
            "IMU.Frequency": max(rate, 1),
            # With a point, or it would not take them for real numbers.
            "IMU.NoiseGyro": f"{noise.gyroscope_noise_density:.6e}",
            "IMU.NoiseAcc": f"{noise.accelerometer_noise_density:.6e}",
            "IMU.GyroWalk": f"{noise.gyroscope_random_walk:.6e}",
            "IMU.AccWalk": f"{noise.accelerometer_random_walk:.6e}",
            "IMU.fastInit": 1,  # or with depth it would wait for a jolt
        }

    def rows(self, stamp: int, seconds: float) -> Array:
        """As `Session.track` takes them, for so long up to the frame. It needs two at least."""
        end = self.stream.time_of(stamp)
        near = self.stream.readings.around(end - seconds, end)
        inner = near.times[np.abs(near.times - (end - seconds / 2)) < seconds / 2 - _APART]
        times = np.r_[inner if len(inner) else end - seconds / 2, end]
        values = near.at(times)
        return np.c_[times - end, values[:, GYROSCOPE], values[:, ACCELEROMETER]]

    def status(self, biases: Array | None) -> ImuStatus | None:
        """`biases` are given while ORB-SLAM3 uses the IMU."""
        if self.stream.calibration is None:
            return None
        state: ImuState = self.checks.state
        if self.warning is _TOO_FEW_FRAMES:
            state = "refused"
        elif biases is None and state == "used":
            state = "waiting"
        elif biases is not None and state == "waiting":  # a doubt does not stop it
            state = "used"
        gyroscope, accelerometer = (None, None) if biases is None else biases
        shift = self.stream.calibration.time_shift
        return ImuStatus(state, gyroscope, accelerometer, shift, self.checks.is_confirmed)
