"""What the player publishes beside the images: the IMU's samples, and tf."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.imu import ImuNoise
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.bags.source import bag_files
from superpoint_core.sources.base import Source
from superpoint_core.sources.imu.given import given_imu
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_ros.bag_tf import BagTf
from superpoint_ros.conversions import imu_messages
from superpoint_ros.slam.tf_buffer import Link
from superpoint_ros.slam.tf_topics import TFMessage, tf_message

_TF_LEAD = NANOSECONDS // 10  # a frame needs the link after its stamp, too
_DEPTH = 2000
log = logging.getLogger("superpoint_core.play")


class Due(NamedTuple):
    lead: float  # seconds before the frame's own messages
    publisher: Any
    message: Any


class RobotPublishers:
    def __init__(
        self,
        node: Node,
        name: str,
        source: Source,
        settings: ImuSettings,
        first: Frame,
        reliability: ReliabilityPolicy,
    ) -> None:
        self._first_stamp, self._bag = first.stamp, _bag_tf(name, source, first)
        self._imu = self._tf = None
        self._moving: Iterator[tuple[int, list[Link]]] = iter(())
        self._next: tuple[int, list[Link]] | None = None
        self._imu_frame, self._axes = "", np.eye(3)
        static = list(self._bag.static) if self._bag else []
        if source.imu_calibration:
            self._imu = node.create_publisher(
                Imu, "imu", QoSProfile(depth=_DEPTH, reliability=reliability)
            )
            static += self._place_imu(source, settings, first)
        if self._bag:
            self._tf = node.create_publisher(TFMessage, "/tf", _DEPTH)
        if static:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_publisher(TFMessage, "/tf_static", latched).publish(tf_message(static))

    def rewind(self) -> None:
        if self._bag:
            self._moving = self._bag.moving(self._first_stamp)
            self._next = next(self._moving, None)

    def before(self, frame: Frame) -> list[Due]:
        """In order, and spaced as they were recorded."""
        due = []
        while self._next and (lead := frame.stamp + _TF_LEAD - self._next[0]) >= 0:
            due.append(Due(lead / NANOSECONDS, self._tf, tf_message(self._next[1])))
            self._next = next(self._moving, None)
        if self._imu and frame.imu:
            leads = (frame.imu.stamps[-1] - frame.imu.stamps) / NANOSECONDS
            messages = imu_messages(frame.imu, self._imu_frame, self._axes)
            due += [Due(a, self._imu, b) for a, b in zip(leads.tolist(), messages, strict=True)]
        return sorted(due, key=lambda each: -each.lead)

    def _place_imu(self, source: Source, settings: ImuSettings, first: Frame) -> list[Link]:
        """Chooses the samples' frame, and returns the link that tf lacks for it."""
        calibration, camera = source.imu_calibration, first.frame_id.lstrip("/")
        assert calibration and source.imu
        if calibration.time_shift or calibration.noise != ImuNoise():
            log.info(
                "no topic carries the IMU's noise or time shift: give the node imu_calibration"
            )
        mount = calibration.camera_from_imu
        self._imu_frame = f"{camera}_imu"
        if not TFMessage and given_imu(settings).camera_from_imu is not None:
            log.warning("tf2_msgs is not installed: give the node the same imu_calibration")
            return []
        if not TFMessage:
            log.warning(
                "tf2_msgs is not installed, so the IMU's samples are turned to the camera's axes, "
                "and its offset from the camera is lost. Give the node no mount for it"
            )
            self._imu_frame, self._axes = camera, mount[:3, :3]
            return []
        in_bag = source.imu.mount_in_tf() if self._bag else None
        if in_bag is not None and np.allclose(in_bag, mount):
            self._imu_frame = source.imu.frame_id.lstrip("/")
            return []
        values = (*mount[:3, 3].tolist(), *quaternion_of(mount).tolist())
        return [Link(first.stamp, camera, self._imu_frame, values)]


def _bag_tf(name: str, source: Source, first: Frame) -> BagTf | None:
    files = bag_files(Path(name).expanduser())
    if not files:
        return None
    bag = BagMessages(files)
    bag.notes = source.notes
    tf = BagTf(bag, source.origins["image"], first.frame_id)
    if tf.left_out:
        log.warning("not played, as the camera's tf is elsewhere: %s", ", ".join(tf.left_out))
    if tf and not TFMessage:
        log.warning("the bag's tf is not played, as tf2_msgs is not installed")
    return tf if tf and TFMessage else None
