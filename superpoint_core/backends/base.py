"""What every back-end takes and gives."""

from dataclasses import dataclass
from typing import Protocol

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.features import Features


class BackendError(InputError):
    """The back-end has crashed or hung, and its map is gone."""


@dataclass
class Progress:
    maps: int = 0  # started so far; nothing ties one's poses to those before it
    world: int = 0  # names the map that the last pose is in
    corrections: int = 0  # closed loops, merged maps and adjustments, at which poses may jump
    is_correcting: bool = False
    seconds: float = 0.0  # that the last frame took, without any wait for mapping


class Backend(Protocol):
    """Reads only what a `Features` message carries."""

    progress: Progress

    def track(self, stamp: int, features: Features) -> Array | None:
        """The 4x4 camera-to-world pose in OpenCV's axes; None while it is lost."""

    def map_points(self) -> Array:
        """(N, 3) in the world of the last pose."""

    def close(self) -> None:
        """Free what the back-end holds."""
