"""An IMU's calibration, put together from settings, files and tf."""

from dataclasses import dataclass, field, fields
from functools import reduce

from superpoint_core.arrays import Array
from superpoint_core.imu import ImuCalibration, ImuNoise

NOISE_NAMES = tuple(each.name for each in fields(ImuNoise))


@dataclass(frozen=True, eq=False)
class StatedImu:
    """As much of a calibration as one place states."""

    camera_from_imu: Array | None = None
    time_shift: float | None = None
    noise: dict[str, float] = field(default_factory=dict)  # by the names of `ImuNoise`

    def __bool__(self) -> bool:
        return self.camera_from_imu is not None or self.time_shift is not None or bool(self.noise)

    def over(self, other: "StatedImu") -> "StatedImu":
        """What this does not state is taken from `other`."""
        return StatedImu(
            other.camera_from_imu if self.camera_from_imu is None else self.camera_from_imu,
            other.time_shift if self.time_shift is None else self.time_shift,
            other.noise | self.noise,
        )

    def completed(self, camera_from_imu: Array | None = None) -> ImuCalibration | None:
        """With the mount from tf, unless one is stated. None if neither gives one."""
        mount = self.over(StatedImu(camera_from_imu)).camera_from_imu
        if mount is None:
            return None
        return ImuCalibration(mount, self.time_shift or 0.0, ImuNoise(**self.noise))


def merged(*statements: StatedImu) -> StatedImu:
    """The earlier wins."""
    return reduce(StatedImu.over, statements, StatedImu())
