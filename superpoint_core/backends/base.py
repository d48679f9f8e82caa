"""What every back-end takes and gives."""

from typing import Protocol

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features


class Backend(Protocol):
    """Reads only what a `Features` message carries."""

    def track(self, stamp: int, features: Features) -> Array | None:
        """The 4x4 camera-to-world pose in OpenCV's axes; None while it is lost."""

    def map_points(self) -> Array:
        """(N, 3) in the world of the last pose."""

    def close(self) -> None:
        """Free what the back-end holds."""
