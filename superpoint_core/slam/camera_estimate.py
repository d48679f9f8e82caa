"""What an estimator says of one frame, for the camera's optical frame.

A six-vector is a translation and then a rotation vector, as in ROS. A pose's covariance is that of
a small motion along the pose's own axes: `true = pose @ exp(error)`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.covariances import positive_part
from superpoint_core.imu import ImuStatus


@dataclass(frozen=True, eq=False)
class Motion:
    """From the last frame that had a pose to this one. No correction of the map is in it."""

    previous_from_camera: Array
    covariance: Array  # (6, 6)
    drift: Array  # (6, 6): the part of that error which later frames will not undo

    def own_error(self) -> Array:
        """(6, 6): the rest, which is this frame's alone."""
        return positive_part(self.covariance - self.drift)


@dataclass(frozen=True, eq=False)
class Reckoning:
    """The camera's motion up to a moment, by the IMU alone."""

    stamp: int  # on the camera's clock
    start_from_camera: Array
    covariance: Array  # (6, 6)
    velocity: Array  # linear and then angular, along the camera's axes
    velocity_covariance: Array


@dataclass(frozen=True, eq=False)
class Inertial:
    """What an IMU adds to a frame, whether or not the camera saw anything."""

    # From the last frame that had a pose, over those that had none. None if there were none.
    bridge: Reckoning | None
    predict: Callable[[], Reckoning | None]  # from this frame to the newest sample; any thread


@dataclass(frozen=True, eq=False)
class Keyframe:
    """What a frame's pose hangs on: a later correction moves both alike."""

    name: int
    world_from_keyframe: Array  # at that frame


@dataclass(frozen=True, eq=False)
class LoopClosure:
    """A place that was seen again. The pose is the one measured, not the one optimised."""

    stamp: int
    earlier_stamp: int  # of an earlier run, if the place is in a stored map
    earlier_from_later: Array
    covariance: Array  # (6, 6)


@dataclass(frozen=True, eq=False)
class CameraEstimate:
    world_from_camera: Array | None = None  # None while lost; jumps at a correction
    motion: Motion | None = None  # None where it is unknown, as on a map's first frame
    world: int = 0  # names the map that the pose is in; an earlier one's again after a merge
    maps: int = 0  # started so far; nothing ties a new one's poses to those before it
    corrections: int = 0  # closed loops, merged maps and adjustments so far
    inliers: int = 0  # points that the pose rests on
    seconds: float = 0.0  # that the frame took, without any wait for mapping
    warnings: tuple[InputWarning, ...] = ()
    keyframe: Keyframe | None = None  # from an estimator that corrects its past
    loops: tuple[LoopClosure, ...] = ()  # new at this frame
    # `found`: the world is a stored map's own frame. `sought`: nothing ties the two yet.
    stored_map: Literal["none", "sought", "found"] = "none"
    covariance: Array | None = None  # of the pose in its world, at a frame that measures it anew
    is_level: bool = False  # the stored map that was `found` has z against gravity
    is_metric: bool = False  # an IMU has given one camera's poses a scale
    up: Array | None = None  # the unit vector against gravity, along the camera's axes
    up_sigma: float = 0.0  # radians
    imu: ImuStatus | None = None  # None where no IMU is expected
    inertial: Inertial | None = None
