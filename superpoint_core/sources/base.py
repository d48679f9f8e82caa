"""What every source of frames offers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frame import BadFrame, Frame, Mode
from superpoint_core.imu import ImuCalibration
from superpoint_core.settings import Settings
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.settings import ImuSettings


class RigSettings(Settings):
    sync_tolerance: float = Field(
        0.02, ge=0, le=1, description="Seconds between an image and its partner; 0 is exact."
    )
    calibration: str = Field("", description="Calibration file that overrides the camera's own.")
    right_calibration: str = Field("", description="Stereo: the same for the right camera.")
    side_by_side: bool = Field(False, description="Stereo: each image holds both views.")
    registered: bool = Field(
        False, description="RGB-D: depth is registered to the image, whatever its camera says."
    )


class SourceSettings(ImuSettings, RigSettings):
    mode: Literal["auto", "mono", "stereo", "rgbd"] = Field(
        "auto", description="`auto` uses all that a data set has, and the topics named for a bag."
    )
    topic: str = Field("", description="Bag: the image topic, if there are several.")
    right_topic: str = Field("", description="Bag: the right camera's image topic.")
    depth_topic: str = Field("", description="Bag: the depth topic.")
    fps: float = Field(10.0, gt=0, description="Frame rate of a source that has no times.")
    max_frames: int = Field(0, ge=0, description="Stop after this many frames; 0 reads all.")


@dataclass(frozen=True)
class Source:
    frames: Callable[[], Iterator[Frame | BadFrame]]  # each call starts from the beginning
    count: int | None = None
    mode: Mode = "mono"
    ground_truth: Path | None = None
    notes: list[str] = field(default_factory=list)  # what reading worked around; grows as it reads
    origins: dict[str, str] = field(default_factory=dict)  # where images, times and so on come from
    stamps: Sequence[int] = ()  # if known without reading the frames
    body_from_camera: Array | None = None  # for ground truth that follows the body
    said: set[str] = field(default_factory=set)  # those of `notes` that have been logged
    imu: RecordedImu | None = None  # what the recording holds, used or not
    imu_calibration: ImuCalibration | None = None  # set if the frames carry the IMU's samples

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
