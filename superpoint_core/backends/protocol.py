"""What every back-end takes and gives. It follows the camera; the runner makes a robot of that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.features import Features
from superpoint_core.slam.camera_estimate import CameraEstimate


class BackendError(InputError):
    """The back-end has crashed or hung, and its map is gone."""


@dataclass(frozen=True)
class Rig:
    """What a back-end is told of the sensors. Each frame's `Features` bring their own lens."""

    has_depth: bool  # from a second camera or a depth image
    rate: Callable[[], float]  # frames a second, roughly; a guess until some have come


class Backend(Protocol):
    """Reads only what a `Features` message carries, and only one that has been checked."""

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        """Takes one frame. `stamp` is in nanoseconds, and may stand still or jump back."""

    def map_points(self) -> Array:
        """(N, 3) in the world of the last pose."""

    def close(self) -> None:
        """Free what the back-end holds."""


@runtime_checkable
class CorrectsItsPast(Protocol):
    """A back-end whose estimates name a `keyframe`."""

    def keyframe_poses(self) -> dict[int, Array]:
        """By their names, as they are now, of those that are in the world of the last pose."""
