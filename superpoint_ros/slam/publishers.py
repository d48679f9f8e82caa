"""Everything that the back-end node publishes but its diagnostics."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Twist, Vector3
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.conversions import header_message
from superpoint_ros.slam.mounting import TFMessage

_LONGEST_PATH = 2000
# Nominal, since neither back-end estimates one: filters take zeros for certainty.
_COVARIANCE = np.eye(6).ravel() * 1e-3
_XYZ = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate("xyz")
]


def _xyz(kind: Any, values: Array) -> Any:
    return kind(**dict(zip("xyzw", values.tolist(), strict=False)))


def _pose(pose: Array) -> Pose:
    return Pose(
        position=_xyz(Point, pose[:3, 3]), orientation=_xyz(Quaternion, quaternion_of(pose))
    )


def _link(stamp: int, parent: str, child: str, pose: Array) -> TransformStamped:
    link = TransformStamped(header=header_message(stamp, parent), child_frame_id=child)
    link.transform.translation = _xyz(Vector3, pose[:3, 3])
    link.transform.rotation = _xyz(Quaternion, quaternion_of(pose))
    return link


class PosePublishers:
    def __init__(self, node: Node, settings: SlamSettings) -> None:
        self._map, self._odom = settings.map_frame, settings.odom_frame
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._odometry = node.create_publisher(Odometry, "odometry", 100)
        self._path = node.create_publisher(Path, "path", latched)
        self._points = node.create_publisher(PointCloud2, "map_points", latched)
        self._tf = None
        if settings.publish_tf and TFMessage:
            self._tf = node.create_publisher(TFMessage, "/tf", 100)
        elif settings.publish_tf:
            node.get_logger().info("tf2_msgs is not installed, so no tf is published")
        self._poses: list[PoseStamped] = []

    def publish_pose(self, estimate: Estimate, base: str, root: tuple[str, Array]) -> None:
        """`root` is the top of the base's static tree, with the base's pose there."""
        assert estimate.pose
        stamp, pose = estimate.stamp, estimate.pose
        velocity = estimate.twist.velocity if estimate.twist else np.zeros(6)
        odometry = Odometry(header=header_message(stamp, self._odom), child_frame_id=base)
        linear, angular = (_xyz(Vector3, part) for part in np.split(velocity, 2))
        odometry.pose.pose = _pose(pose.odom_from_body)
        odometry.twist.twist = Twist(linear=linear, angular=angular)
        odometry.pose.covariance = odometry.twist.covariance = _COVARIANCE
        if self._tf:
            links = [
                _link(stamp, self._map, self._odom, pose.map_from_odom),
                _link(stamp, self._odom, root[0], pose.odom_from_body @ np.linalg.inv(root[1])),
            ]
            self._tf.publish(TFMessage(transforms=links))
        self._odometry.publish(odometry)
        if len(self._poses) == _LONGEST_PATH:  # the older half loses every second pose
            del self._poses[1 : _LONGEST_PATH // 2 : 2]
        header = header_message(stamp, self._map)
        self._poses.append(PoseStamped(header=header, pose=_pose(pose.map_from_body)))

    def publish_map(self, points: Array) -> None:
        header = self._poses[-1].header
        self._path.publish(Path(header=header, poses=self._poses))
        data = array("B", points.astype("<f4").tobytes())
        shape = {"height": 1, "width": len(points), "point_step": 12, "row_step": len(data)}
        self._points.publish(
            PointCloud2(header=header, fields=_XYZ, data=data, is_dense=True, **shape)
        )
