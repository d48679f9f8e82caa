"""One moment from a camera: what every source gives and the front-end takes."""

from dataclasses import dataclass
from typing import Literal

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera

Mode = Literal["mono", "stereo", "rgbd"]
NANOSECONDS = 10**9


@dataclass(frozen=True)
class Frame:
    stamp: int  # nanoseconds
    image: Array  # grey or BGR, 8 or 16 bits
    frame_id: str = "camera"
    camera: Camera | None = None
    right: Array | None = None
    right_camera: Camera | None = None
    depth: Array | None = None  # float metres, or uint16 in units of `depth_scale`
    name: str = ""  # the image's file name, if it has one
    arrival: float | None = None  # seconds on any clock; stands in for stamps that do not move


@dataclass(frozen=True)
class BadFrame:
    """Takes the place of a frame that could not be read."""

    reason: str
