"""What the back-end node publishes for a frame, but tf."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Quaternion,
    Twist,
    TwistWithCovariance,
    Vector3,
)
from nav_msgs.msg import Odometry
from rclpy.node import Node

from superpoint_core.arrays import Array
from superpoint_core.backends import estimate as core
from superpoint_core.backends import uncertainty
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.conversions import header_message, time_message
from superpoint_ros.msg import LoopClosure, TrackingState

UNKNOWN_VARIANCE = 9999.0  # as RTAB-Map marks and reads it
_UNKNOWN_TWIST = core.Twist(np.zeros(6), np.eye(6) * UNKNOWN_VARIANCE)
_DEPTH = 100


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
        self._odometry = node.create_publisher(Odometry, "odometry", _DEPTH)
        self._predicted = node.create_publisher(Odometry, "imu_odometry", _DEPTH)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", _DEPTH)
        self._loops = node.create_publisher(LoopClosure, "loop_closures", _DEPTH)
        self._state = node.create_publisher(TrackingState, "tracking_state", _DEPTH)

    def publish_poses(self, estimate: core.Estimate, base: str) -> None:
        if odometry := self._odometry_message(estimate, base):
            self._odometry.publish(odometry)
        if (pose := estimate.pose) and estimate.in_map:
            self._pose.publish(
                PoseWithCovarianceStamped(
                    header=header_message(estimate.stamp, self._map),
                    pose=_uncertain_pose(pose.map_from_body, pose.map_covariance),
                )
            )

    def publish_loops(self, estimate: core.Estimate, base: str) -> None:
        for loop in estimate.loops:
            pose = loop.earlier_from_later
            covariance = uncertainty.as_ros(uncertainty.transformed(loop.covariance, pose), pose)
            self._loops.publish(
                LoopClosure(
                    header=header_message(loop.stamp, base),
                    earlier_stamp=time_message(loop.earlier_stamp),
                    pose=_uncertain_pose(pose, covariance),
                )
            )

    def wants_predictions(self) -> bool:
        return bool(self._predicted.get_subscription_count())

    def publish_prediction(self, estimate: core.Estimate, base: str) -> None:
        if odometry := self._odometry_message(estimate, base):
            self._predicted.publish(odometry)

    def _odometry_message(self, estimate: core.Estimate, base: str) -> Odometry | None:
        if (own := estimate.unaided) is None:
            return None
        return Odometry(
            header=header_message(estimate.stamp, self._odom),
            child_frame_id=base,
            pose=_uncertain_pose(own.odom_from_body, own.odom_covariance),
            twist=_uncertain_twist(estimate.twist or _UNKNOWN_TWIST),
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
                localized=estimate.pose is not None and estimate.in_map,
                metric=estimate.is_metric,
                gravity_aligned=estimate.is_level,
                has_wheels=has_wheels,
                has_imu=estimate.imu is not None and estimate.imu.state == "used",
                inliers=int(estimate.inliers),
                maps=estimate.maps,
                corrections=estimate.corrections,
                resets=resets,
                processing_seconds=float(estimate.seconds),
                warnings=list(warnings),
            )
        )
