"""Gives the front-end's frames the IMU samples that have come, for the tracker's search."""

from dataclasses import replace
from threading import Lock
from time import monotonic

from rclpy.node import Node

from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.imu.given import given_imu
from superpoint_core.sources.imu.readings import samples_of
from superpoint_ros.imu.mount import ImuMount
from superpoint_ros.imu.topics import ImuTopics
from superpoint_ros.slam.tf_topics import TfTopics, tf_prefixes

_LEAD = NANOSECONDS // 20  # as in a replay
_MOST_SAMPLES, _LOSSLESS_PATIENCE = 1000, 1.0
_FRAMES_BEFORE_WARNING = 30  # tf may come a little after the images


class Gyro:
    """Only a replay's frame waits for its samples: without them the tracker searches further."""

    def __init__(self, node: Node, settings: NodeSettings, cameras: Calibration | None) -> None:
        self._node, self.topics = node, ImuTopics(node, settings, settings)
        self._mount = ImuMount(given_imu(settings, cameras))
        self._tf: list[TfTopics] = []  # listened to only while it is needed
        self._lock, self._said = Lock(), set[str]()
        self._frames_without_mount, self._is_lossless = 0, settings.lossless

    def refresh(self) -> None:
        self.topics.refresh()
        with self._lock:
            if self._mount.is_fixed:
                while self._tf:
                    self._tf.pop().close()
            elif not self._tf and (self.topics.received or self.topics.is_published()):
                self._tf = [TfTopics(self._node, each, False) for each in tf_prefixes(self._node)]

    def added_to(self, frame: Frame) -> Frame:
        stamp = frame.stamp + round(self._mount.time_shift * NANOSECONDS)
        if self._is_lossless:
            self.topics.wait_for(stamp, monotonic() + _LOSSLESS_PATIENCE)
        else:
            self.topics.read()
        if not self.topics.received:
            return frame
        readings = self.topics.take(stamp + _LEAD)[-_MOST_SAMPLES:]
        self._find_mount(frame.frame_id.lstrip("/"), frame.stamp)
        calibration = self._mount.calibration
        self._frames_without_mount = 0 if calibration else self._frames_without_mount + 1
        if not calibration or not readings:
            return frame
        return replace(frame, imu=samples_of(readings, calibration))

    def problem(self) -> str:
        """One that the diagnostics show. What was not asked for is only logged, once."""
        problem = self.topics.problem()
        if not problem and self._frames_without_mount > _FRAMES_BEFORE_WARNING:
            problem = f"the IMU on {self.topics.name} is not used: {self._mount.problem}"
        if self.topics.is_asked_for:
            return problem
        for kind, text in (("problem", problem), ("unused", self.topics.unused())):
            if text and kind not in self._said:
                self._said.add(kind)
                self._node.get_logger().info(text)
        return ""

    def _find_mount(self, image_frame: str, stamp: int) -> None:
        with self._lock:
            for topics in self._tf:
                topics.read()
            trees = [each.tree for each in self._tf]
            if trees and not self._mount.is_fixed:
                tree = next((each for each in trees if self.topics.frame_id in each), trees[-1])
                self._mount.update(tree, image_frame, self.topics.frame_id, stamp)
