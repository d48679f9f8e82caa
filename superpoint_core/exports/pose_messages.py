"""Poses, transforms and clouds as the standard messages of a bag, without ROS."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import BodyPose, Twist
from superpoint_core.exports.messages import DEFINITIONS
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import quaternion_of

MAP, ODOM = "map", "odom"
_NEVER = QosTime(0, 0)
LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)
_FLOAT32 = 7  # sensor_msgs/PointField
_UNKNOWN_TWIST = Twist(np.zeros(6), 9999 * np.eye(6))  # as the node marks it


@cache
def typestore() -> Any:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in DEFINITIONS.items():
        store.register(get_types_from_msg(text, name))
    return store


def message(type_name: str, *values: Any, **fields: Any) -> Any:
    package, *_, name = type_name.split("/")
    return typestore().types[f"{package}/msg/{name}"](*values, **fields)


def time(stamp: int) -> Any:
    return message("builtin_interfaces/Time", *divmod(stamp, NANOSECONDS))


def header(stamp: int, frame: str) -> Any:
    return message("std_msgs/Header", time(stamp), frame)


def _rigid(type_name: str, position_type: str, pose: Array) -> Any:
    position = message(f"geometry_msgs/{position_type}", *pose[:3, 3])
    rotation = message("geometry_msgs/Quaternion", *quaternion_of(pose))
    return message(f"geometry_msgs/{type_name}", position, rotation)


def _uncertain_pose(pose: Array, covariance: Array) -> Any:
    plain = _rigid("Pose", "Point", pose)
    return message("geometry_msgs/PoseWithCovariance", plain, covariance.ravel())


def map_pose(stamp: int, pose: BodyPose) -> Any:
    uncertain = _uncertain_pose(pose.map_from_body, pose.map_covariance)
    return message("geometry_msgs/PoseWithCovarianceStamped", header(stamp, MAP), uncertain)


def odometry(stamp: int, pose: BodyPose, twist: Twist | None, base: str) -> Any:
    twist = twist or _UNKNOWN_TWIST
    parts = (message("geometry_msgs/Vector3", *part) for part in np.split(twist.velocity, 2))
    velocity = message("geometry_msgs/Twist", *parts)
    return message(
        "nav_msgs/Odometry",
        header(stamp, ODOM),
        base,
        _uncertain_pose(pose.odom_from_body, pose.odom_covariance),
        message("geometry_msgs/TwistWithCovariance", velocity, twist.covariance.ravel()),
    )


def transforms(stamp: int, links: Iterable[tuple[str, str, Array]]) -> Any:
    """Each link is a parent, a child and parent_from_child."""
    stamped = [
        message(
            "geometry_msgs/TransformStamped",
            header(stamp, parent),
            child,
            _rigid("Transform", "Vector3", pose),
        )
        for parent, child, pose in links
    ]
    return message("tf2_msgs/TFMessage", stamped)


def path(stamp: int, poses: Iterable[tuple[int, Array]]) -> Any:
    stamped = [
        message("geometry_msgs/PoseStamped", header(at, MAP), _rigid("Pose", "Point", pose))
        for at, pose in poses
    ]
    return message("nav_msgs/Path", header(stamp, MAP), stamped)


def cloud(stamp: int, points: Array) -> Any:
    data = np.frombuffer(points.astype("<f4").tobytes(), np.uint8)
    return message(
        "sensor_msgs/PointCloud2",
        header=header(stamp, MAP),
        height=1,
        width=len(points),
        fields=[message("sensor_msgs/PointField", "xyz"[i], 4 * i, _FLOAT32, 1) for i in range(3)],
        is_bigendian=False,
        point_step=12,
        row_step=len(data),
        data=data,
        is_dense=True,
    )


def image(stamp: int, frame: str, bgr: Array) -> Any:
    height, width, _ = bgr.shape
    return message(
        "sensor_msgs/Image", header(stamp, frame), height, width, "bgr8", 0, 3 * width, bgr.ravel()
    )
