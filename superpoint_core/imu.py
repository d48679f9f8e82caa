"""An IMU's samples, and what is known of the IMU: what sources give and estimators take."""

from dataclasses import dataclass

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
