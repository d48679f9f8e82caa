"""Everything that the back-end node publishes but tf and its diagnostics."""

from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseStamped,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Quaternion,
    Twist,
    TwistWithCovariance,
    Vector3,
)
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField

from superpoint_core.arrays import Array
from superpoint_core.backends import estimate as core
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.conversions import header_message
from superpoint_ros.msg import TrackingState

UNKNOWN_VARIANCE = 9999.0  # as RTAB-Map marks and reads it
_UNKNOWN_TWIST = core.Twist(np.zeros(6), np.eye(6) * UNKNOWN_VARIANCE)
_DEPTH = 100
_XYZ = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate("xyz")
]


def _xyz(kind: Any, values: Array) -> Any:
    return kind(**dict(zip("xyzw", values.tolist(), strict=False)))


def pose_message(pose: Array) -> Pose:
    return Pose(
        position=_xyz(Point, pose[:3, 3]), orientation=_xyz(Quaternion, quaternion_of(pose))
    )


def _uncertain_pose(pose: Array, covariance: Array) -> PoseWithCovariance:
    return PoseWithCovariance(pose=pose_message(pose), covariance=covariance.ravel())


def _uncertain_twist(twist: core.Twist) -> TwistWithCovariance:
    linear, angular = (_xyz(Vector3, part) for part in np.split(twist.velocity, 2))
    return TwistWithCovariance(
        twist=Twist(linear=linear, angular=angular), covariance=twist.covariance.ravel()
    )


class PosePublishers:
    def __init__(self, node: Node, settings: SlamSettings) -> None:
        self._map, self._odom = settings.map_frame, settings.odom_frame
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._odometry = node.create_publisher(Odometry, "odometry", _DEPTH)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", _DEPTH)
        self._state = node.create_publisher(TrackingState, "tracking_state", _DEPTH)
        self._path = node.create_publisher(Path, "path", latched)
        self._points = node.create_publisher(PointCloud2, "map_points", latched)
        self._converted: dict[tuple[int, bytes], PoseStamped] = {}  # the last path's poses

    def publish_poses(self, estimate: core.Estimate, base: str) -> None:
        if own := estimate.unaided:
            self._odometry.publish(
                Odometry(
                    header=header_message(estimate.stamp, self._odom),
                    child_frame_id=base,
                    pose=_uncertain_pose(own.odom_from_body, own.odom_covariance),
                    twist=_uncertain_twist(estimate.twist or _UNKNOWN_TWIST),
                )
            )
        if pose := estimate.pose:
            self._pose.publish(
                PoseWithCovarianceStamped(
                    header=header_message(estimate.stamp, self._map),
                    pose=_uncertain_pose(pose.map_from_body, pose.map_covariance),
                )
            )

    def publish_state(
        self,
        features: Any,
        estimate: core.Estimate,
        state: str,
        warnings: Iterable[str],
        resets: int,
        has_wheels: bool = False,
    ) -> None:
        self._state.publish(
            TrackingState(
                header=features.header,
                frame_index=features.frame_index,
                state=getattr(TrackingState, state.upper()),
                localized=estimate.pose is not None,
                metric=estimate.is_metric,
                has_wheels=has_wheels,
                inliers=int(estimate.inliers),
                maps=estimate.maps,
                corrections=estimate.corrections,
                resets=resets,
                processing_seconds=float(estimate.seconds),
                warnings=list(warnings),
            )
        )

    def publish_map(self, stamp: int, path: list[tuple[int, Array]], points: Array) -> None:
        known, self._converted, poses = self._converted, {}, []
        for at, pose in path:
            key = at, pose.tobytes()
            self._converted[key] = known.get(key) or PoseStamped(
                header=header_message(at, self._map), pose=pose_message(pose)
            )
            poses.append(self._converted[key])
        header = header_message(stamp, self._map)
        self._path.publish(Path(header=header, poses=poses))
        data = array("B", points.astype("<f4").tobytes())
        shape = {"height": 1, "width": len(points), "point_step": 12, "row_step": len(data)}
        self._points.publish(
            PointCloud2(header=header, fields=_XYZ, data=data, is_dense=True, **shape)
        )
