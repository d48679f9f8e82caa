"""What every source of frames offers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol, TypeVar

from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, Mode
from superpoint_core.imu import ImuCalibration
from superpoint_core.settings import Settings
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.settings import ImuSettings

if TYPE_CHECKING:
    from superpoint_core.sources.trajectories import Trajectory

T = TypeVar("T")
_ROUNDING = 10_000  # nanoseconds; a frame that is due at the start counts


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
        "auto", description="`auto` uses a second camera or depth where the source plainly has one."
    )
    topic: str = Field("", description="Bag: the image topic, if there are several.")
    right_topic: str = Field("", description="Bag: the right camera's image topic.")
    depth_topic: str = Field("", description="Bag: the depth topic.")
    right_folder: str = Field("", description="Folder: where the right camera's images are.")
    depth_folder: str = Field("", description="Folder: where the depth images are.")
    fps: float = Field(10.0, gt=0, description="Frame rate of a source that has no times.")
    start: float = Field(0.0, ge=0, le=1e9, description="Seconds to skip after the first frame.")
    max_frames: int = Field(0, ge=0, description="Stop after this many frames; 0 reads all.")


class Transforms(Protocol):
    """A recording's tf."""

    @property
    def frames(self) -> list[str]: ...

    def fixed(self, target: str, source: str) -> Array | None:
        """Target from source; None if they are not linked, or move against each other."""

    def optical_frame(self, frame: str) -> str:
        """The frame itself, unless it is a camera's body frame with an optical child."""


@dataclass(frozen=True)
class Source:
    frames: Callable[[], Iterator[Frame | BadFrame]]  # each call starts from the beginning
    count: int | None = None
    mode: Mode = "mono"
    ground_truth: Path | None = None
    notes: list[str] = field(default_factory=list)  # what reading worked around; grows as it reads
    origins: dict[str, str] = field(default_factory=dict)  # where images, times and so on come from
    stamps: Sequence[int] = ()  # of the whole recording, if known without reading the frames
    body_from_camera: Array | None = None  # for ground truth that follows the body
    said: set[str] = field(default_factory=set)  # those of `notes` that have been logged
    imu: RecordedImu | None = None  # what the recording holds, used or not
    imu_calibration: ImuCalibration | None = None  # set if the frames carry the IMU's samples
    frame_id: str = "camera"
    transforms: Transforms | None = None
    # Reads poses that are not in a plain table, such as a bag's; None for any other path.
    own_poses: Callable[[Path], "Trajectory | None"] | None = None
    # Skips that many seconds without decoding them.
    frames_from: Callable[[float], Iterator[Frame | BadFrame]] | None = None
    all_frames: Callable[[], Iterator[Frame | BadFrame]] | None = None  # where `frames` is a part

    @property
    def is_bag(self) -> bool:
        return "image" in self.origins or "features" in self.origins

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def from_start(
    items: Iterable[T], seconds: float, stamp_of: Callable[[T], int | None]
) -> Iterator[T]:
    """From the first item that is `seconds` after the very first with a stamp."""
    items, begin = iter(items), None
    for item in items if seconds else ():
        if (stamp := stamp_of(item)) is not None:
            begin = stamp + round(seconds * NANOSECONDS) - _ROUNDING if begin is None else begin
            if stamp >= begin:
                yield item
                break
    yield from items
