"""What the user says about the IMU, for recordings and the back-end node alike."""

import re
from typing import Any

from pydantic import Field, field_validator

from superpoint_core.settings import Settings


def _noise(quantity: str) -> Any:
    text = f"{quantity}; 0 takes the calibration's, or else a RealSense's."
    return Field(0.0, ge=0, le=10, description=text)


class ImuSettings(Settings):
    imu: str = Field(
        "auto",
        description="`auto`, `off`, the IMU's topic, or its gyro and accelerometer topics with a "
        "comma between. A recording may also take a file in EuRoC's format.",
    )
    imu_calibration: str = Field(
        "", description="Files with the IMU's mount, time shift and noise, with commas between."
    )
    imu_time_shift: float = Field(
        0.0, description="Seconds; IMU time = camera time + shift. 0 takes the calibration's."
    )
    gyroscope_noise_density: float = _noise("rad/s/√Hz")
    gyroscope_random_walk: float = _noise("rad/s²/√Hz")
    accelerometer_noise_density: float = _noise("m/s²/√Hz")
    accelerometer_random_walk: float = _noise("m/s³/√Hz")

    @field_validator("imu", mode="before")
    @classmethod
    def _plain_spelling(cls, value: Any) -> Any:
        if not isinstance(value, bool | str):
            return value
        text = str(value).strip()  # ROS's YAML reads a bare `off` as false
        if text.lower() in ("off", "false", "none", "no"):
            return "off"
        if text.lower() in ("auto", "true", "on", "yes", ""):
            return "auto"
        if len(_listed(text)) not in (1, 2):
            raise ValueError("give one topic, or the gyro's and the accelerometer's")
        return text

    @property
    def imu_topics(self) -> list[str]:
        """Those that `imu` names: none, one, or the gyro's and the accelerometer's."""
        names = [] if self.imu in ("auto", "off") else _listed(self.imu)
        return sorted(names, key=lambda name: "acc" in name.lower() and "gyr" not in name.lower())

    @property
    def imu_table(self) -> str:
        """The file that `imu` names, if it does. No topic's name has a dot."""
        return self.imu if "." in self.imu else ""

    @property
    def imu_files(self) -> list[str]:
        return _listed(self.imu_calibration)


def _listed(text: str) -> list[str]:
    return list(filter(None, re.split(r"\s*,\s*", text.strip())))
