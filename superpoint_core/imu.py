"""An IMU's samples, and what is known of the IMU: what sources give and estimators take."""

from dataclasses import dataclass
from typing import Any, Literal

from superpoint_core.arrays import Array


@dataclass(frozen=True)
class ImuNoise:
    """Continuous-time densities, as Kalibr states them. The defaults suit a RealSense."""

    gyroscope_noise_density: float = 1e-3  # rad/s/√Hz
    gyroscope_random_walk: float = 5e-5  # rad/s²/√Hz
    accelerometer_noise_density: float = 1e-2  # m/s²/√Hz
    accelerometer_random_walk: float = 1e-3  # m/s³/√Hz


@dataclass(frozen=True, eq=False)
class ImuCalibration:
    camera_from_imu: Array  # into the first camera's optical frame
    time_shift: float = 0.0  # seconds; IMU time = camera time + shift
    noise: ImuNoise = ImuNoise()


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """Along the IMU's own axes, as REP 145 has them: at rest, the upward axis reads +g."""

    stamps: Array  # (N,) int64 nanoseconds, on the IMU's clock
    angular_velocity: Array  # (N, 3) rad/s
    acceleration: Array  # (N, 3) m/s²
    calibration: ImuCalibration

    def __len__(self) -> int:
        return len(self.stamps)


# `waiting`: too few samples so far. `interrupted`: a gap, saturation or a stream that has stopped.
# `refused`: the readings cannot be right. The last two come with a warning.
ImuState = Literal["waiting", "used", "interrupted", "refused"]


@dataclass(frozen=True, eq=False)
class ImuStatus:
    """What an estimator makes of the IMU. The biases are along the IMU's own axes."""

    state: ImuState = "waiting"
    gyroscope_bias: Array | None = None  # rad/s
    accelerometer_bias: Array | None = None  # m/s²
    time_shift: float | None = None  # the calibration's, plus what was estimated
    is_confirmed: bool = False  # the camera has moved enough to show that mount and signs are right

    def summary(self) -> dict[str, Any]:
        """Plain values, for JSON and diagnostics. What is not estimated is None."""
        gyroscope, accelerometer = (
            None if bias is None else bias.round(5).tolist()
            for bias in (self.gyroscope_bias, self.accelerometer_bias)
        )
        return {
            "state": self.state,
            "gyroscope_bias": gyroscope,
            "accelerometer_bias": accelerometer,
            "time_shift_s": None if self.time_shift is None else round(self.time_shift, 5),
        }
