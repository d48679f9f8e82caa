"""What every back-end takes and gives. It follows the camera; the runner makes a robot of that."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.features import Features
from superpoint_core.imu import ImuSamples
from superpoint_core.slam.camera_estimate import CameraEstimate


class BackendError(InputError):
    """The back-end has crashed or hung, and its map is gone."""


@dataclass(frozen=True)
class Rig:
    """What a back-end is told of the sensors. Each frame's `Features` bring their own lens."""

    has_depth: bool  # from a second camera or a depth image
    rate: Callable[[], float]  # frames a second, roughly; a guess until some have come


@dataclass(frozen=True)
class MapUse:
    """A stored map to extend, or to localise in."""

    path: Path
    localize: bool = False
    weights_id: str = (
        ""  # the front-end's, if known: a map of other weights is then refused at once
    )


class Backend(Protocol):
    """Reads only what a `Features` message carries, and only one that has been checked."""

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        """Takes one frame. `stamp` is in nanoseconds, and may stand still or jump back."""

    def map_points(self) -> Array:
        """(N, 3) in the world of the last pose."""

    def close(self) -> None:
        """Free what the back-end holds."""


@runtime_checkable
class TakesImu(Protocol):
    def add_imu(self, samples: ImuSamples) -> None:
        """From any thread. An empty batch says that an IMU is expected."""


@runtime_checkable
class CorrectsItsPast(Protocol):
    """A back-end whose estimates name a `keyframe`."""

    def keyframe_poses(self) -> dict[int, Array]:
        """By their names, as they are now, of those that are in the world of the last pose."""


class MapSnapshot(Protocol):
    """A map as it was at one moment. Any thread may save it while tracking goes on."""

    @property
    def keyframes(self) -> int:
        """How many it holds."""

    @property
    def identity(self) -> str:
        """Made with a new map, and kept when it is saved, loaded and extended."""

    @property
    def revision(self) -> int:
        """Grows whenever there is something new to save."""

    def save(self, path: Path, z_up: bool = True) -> None:
        """Replaces the file only once the new one is whole."""


@runtime_checkable
class KeepsMap(Protocol):
    def place_world(self, map_from_world: Array) -> None:
        """Says where the world of the last pose lies in `map`, the frame that maps are saved in."""

    def map_snapshot(self) -> MapSnapshot:
        """Quick enough to take between two frames."""


@runtime_checkable
class Localises(Protocol):
    def hint_pose(self, map_from_camera: Array) -> None:
        """Where somebody says that the camera is. It is looked for there first."""

    def expect_pose(self, map_from_camera: Array) -> None:
        """Where another sensor's odometry has carried the last pose, by the next frame."""
