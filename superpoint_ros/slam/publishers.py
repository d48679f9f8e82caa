"""What the back-end node publishes for a frame, but tf."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from superpoint_core.arrays import Array
from superpoint_core.backends import estimate as core
from superpoint_core.backends import uncertainty
from superpoint_core.geometry.poses import quaternion_of, transformed_covariance
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.cdr import CdrWriter
from superpoint_ros.message_codec import MessageCodec
from superpoint_ros.msg import LoopClosure, TrackingState

UNKNOWN_VARIANCE = 9999.0  # as RTAB-Map marks and reads it
_UNKNOWN_TWIST = core.Twist(np.zeros(6), np.eye(6) * UNKNOWN_VARIANCE)
_DEPTH = 100


def _with_pose(message: CdrWriter, pose: Array, covariance: Array) -> CdrWriter:
    """Adds a `PoseWithCovariance`."""
    return message.doubles(pose[:3, 3], quaternion_of(pose), covariance)


class PosePublishers:
    def __init__(self, node: Node, settings: SlamSettings) -> None:
        self._map, self._odom = settings.map_frame, settings.odom_frame
        self._odometry = node.create_publisher(Odometry, "odometry", _DEPTH)
        self._predicted = node.create_publisher(Odometry, "imu_odometry", _DEPTH)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", _DEPTH)
        self._loops = node.create_publisher(LoopClosure, "loop_closures", _DEPTH)
        self._state = node.create_publisher(TrackingState, "tracking_state", _DEPTH)
        self._states = MessageCodec(TrackingState)

    def publish_poses(self, estimate: core.Estimate, base: str) -> None:
        self._publish_odometry(self._odometry, estimate, base)
        if (pose := estimate.pose) and estimate.in_map:
            message = CdrWriter().header(estimate.stamp, self._map)
            self._pose.publish(bytes(_with_pose(message, pose.map_from_body, pose.map_covariance)))

    def publish_loops(self, estimate: core.Estimate, base: str) -> None:
        for loop in estimate.loops:
            pose = loop.earlier_from_later
            covariance = uncertainty.as_ros(transformed_covariance(loop.covariance, pose), pose)
            message = CdrWriter().header(loop.stamp, base).time(loop.earlier_stamp)
            self._loops.publish(bytes(_with_pose(message, pose, covariance)))

    def wants_predictions(self) -> bool:
        return bool(self._predicted.get_subscription_count())

    def publish_prediction(self, estimate: core.Estimate, base: str) -> None:
        self._publish_odometry(self._predicted, estimate, base)

    def _publish_odometry(self, publisher: Any, estimate: core.Estimate, base: str) -> None:
        if own := estimate.unaided:
            message = CdrWriter().header(estimate.stamp, self._odom).text(base)
            _with_pose(message, own.odom_from_body, own.odom_covariance)
            twist = estimate.twist or _UNKNOWN_TWIST
            publisher.publish(bytes(message.doubles(twist.velocity, twist.covariance)))

    def publish_state(
        self,
        features: Any,
        estimate: core.Estimate,
        state: str,
        warnings: Iterable[str],
        resets: int,
        has_wheels: bool = False,
    ) -> None:
        message = self._states.encode(
            header=features.header,
            frame_index=features.frame_index,
            state=getattr(TrackingState, state.upper()),
            localized=estimate.pose is not None and estimate.in_map,
            metric=estimate.is_metric,
            gravity_aligned=estimate.is_level,
            has_wheels=has_wheels,
            has_imu=estimate.imu is not None and estimate.imu.state == "used",
            inliers=int(estimate.inliers),
            maps=estimate.maps,
            corrections=estimate.corrections,
            resets=resets,
            processing_seconds=estimate.seconds,
            warnings=list(warnings),
        )
        self._state.publish(message)
