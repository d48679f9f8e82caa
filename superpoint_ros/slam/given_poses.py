"""Checks a pose that a user gives the node."""

from math import hypot
from typing import Any

from superpoint_core.arrays import Array
from superpoint_core.backends.checks import checked_covariance, checked_pose
from superpoint_core.errors import InputError
from superpoint_core.sources.bags.transforms import ros_pose

_UNIT_TOLERANCE = 0.05  # it may have been typed with two decimals


def given_pose(message: Any, map_frame: str) -> tuple[Array, Array]:
    """The pose and the covariance of a `PoseWithCovarianceStamped`."""
    frame, pose = message.header.frame_id.lstrip("/"), message.pose.pose
    if frame not in ("", map_frame):
        raise InputError(f"the pose must be in the frame {map_frame!r}, not {frame!r}")
    q = pose.orientation
    if not abs(hypot(q.x, q.y, q.z, q.w) - 1) < _UNIT_TOLERANCE:
        raise InputError("the pose's orientation is not a quaternion of length 1")
    return (
        checked_pose(ros_pose(pose.position, q), "the pose"),
        checked_covariance(message.pose.covariance, "the pose's covariance"),
    )
