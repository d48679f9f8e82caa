"""One moment from a camera: what every source gives and the front-end takes."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera
from superpoint_core.imu import ImuSamples

Mode = Literal["mono", "stereo", "rgbd"]
NANOSECONDS = 10**9


class InputWarning(NamedTuple):
    """Why an input cannot be right. `text` ends with the likely fix."""

    kind: str
    text: str


@dataclass(frozen=True)
class Frame:
    stamp: int  # nanoseconds
    image: Array  # grey or BGR, 8 or 16 bits
    frame_id: str = "camera"
    camera: Camera | None = None
    right: Array | None = None
    right_camera: Camera | None = None
    depth: Array | None = None  # as stored
    name: str = ""  # the image's file name, if it has one
    arrival: float | None = None  # seconds on any clock; stands in for stamps that do not move
    depth_unit: float = 0.0  # metres in one unit of `depth`, if the source says
    named_rectified: bool = False  # its topic's name says so
    quarter_turns: int = 0  # anticlockwise, that its file says would stand the image upright
    warnings: tuple[InputWarning, ...] = ()  # what only the source could see
    imu: ImuSamples | None = None  # each one since the last good frame's, to a little past `stamp`


@dataclass(frozen=True)
class BadFrame:
    """Takes the place of a frame that could not be read."""

    reason: str


def default_depth_unit(depth: Array) -> float:
    """As ROS has it: floats are metres and integers millimetres."""
    return 1.0 if depth.dtype.kind == "f" else 0.001


def in_metres(depth: Array, unit: float) -> Array:
    """Zero where unknown, which some cameras mark with the largest 16-bit value."""
    known = np.isfinite(depth) & (depth > 0) & (depth != (65535 if depth.dtype == np.uint16 else 0))
    return np.where(known, depth * np.float64(unit), 0).astype(np.float32)
