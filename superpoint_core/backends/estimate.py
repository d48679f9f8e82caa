"""What the runner says of the robot at one frame, in the frames of REP 103 and REP 105."""

from dataclasses import dataclass
from typing import Literal

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.imu import ImuStatus
from superpoint_core.slam.camera_estimate import LoopClosure

# `dead_reckoning`: the camera gives no pose, and wheels or an IMU carry the last one on.
State = Literal["waiting", "starting", "tracking", "dead_reckoning", "lost"]


@dataclass(frozen=True, eq=False)
class BodyPose:
    """Covariances are (6, 6) as ROS has them: position and then rotation, in the parent's axes."""

    map_from_body: Array  # may jump, when the map is corrected
    map_covariance: Array
    odom_from_body: Array  # never jumps, and so drifts
    odom_covariance: Array
    map_from_odom: Array


@dataclass(frozen=True, eq=False)
class Twist:
    velocity: Array  # linear and then angular, along the body's own axes
    covariance: Array  # (6, 6)


@dataclass(frozen=True, eq=False)
class Estimate:
    state: State = "waiting"
    stamp: int = 0
    pose: BodyPose | None = None  # only while `tracking` or `dead_reckoning`
    unaided: BodyPose | None = None  # its `odom` owes nothing to wheels; None if only they give one
    twist: Twist | None = None  # None where it is unknown
    is_metric: bool = True  # one camera has no scale
    maps: int = 0
    corrections: int = 0
    inliers: int = 0
    seconds: float = 0.0  # that the back-end took, without any wait for mapping
    warnings: tuple[InputWarning, ...] = ()  # those that stand at this frame
    in_map: bool = True  # False until the robot is found in a stored map: only `odom` holds
    loops: tuple[LoopClosure, ...] = ()  # new at this frame, between poses of the body
    is_level: bool = False  # an IMU has put `map`'s z against gravity
    imu: ImuStatus | None = None  # None where no IMU is expected
