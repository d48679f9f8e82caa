"""Publishes a source as camera, IMU and tf topics, at the pace of its stamps."""

import logging
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from math import inf
from time import monotonic, sleep
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tqdm import tqdm

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, Mode, default_depth_unit, in_metres
from superpoint_core.frontend.depth_estimation import DepthSettings
from superpoint_core.geometry.homographies import size_of
from superpoint_core.programs import options as shared
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import (
    first_frame,
    open_source,
    readable_frames,
    say_notes,
    unused_settings,
)
from superpoint_ros import conversions
from superpoint_ros.listener import ResultListener
from superpoint_ros.playback_robot import RobotPublishers
from superpoint_ros.spinning import start_ros
from superpoint_ros.subscriptions import RELIABILITY

_LOCKSTEP_FRAMES = 4
_LONGEST_PAUSE = 5.0
# A publisher sees a match a moment before the subscriber does, and would send into the void.
_SETTLE_SECONDS = 0.5
log = logging.getLogger("superpoint_core.play")


def _reliability(options: Namespace) -> ReliabilityPolicy:
    return RELIABILITY["best_effort" if options.best_effort else "reliable"]


class _CameraPublishers:
    def __init__(self, node: Node, mode: Mode, first: Frame, options: Namespace) -> None:
        self._codec = options.compressed
        qos = QoSProfile(depth=30, reliability=_reliability(options))
        topics: dict[str, Any] = {"image": Image}
        topics |= {"stereo": {"right/image": Image}, "rgbd": {"depth": Image}}.get(mode, {})
        cameras = {"camera_info": first.camera, "right/camera_info": first.right_camera}
        topics |= {name: CameraInfo for name, camera in cameras.items() if camera}
        self.by_name = {}
        for name, kind in topics.items():
            topic = node.resolve_topic_name(name)
            if self._codec and name.endswith("image"):
                topic, kind = f"{topic.removesuffix('/compressed')}/compressed", CompressedImage
            self.by_name[name] = node.create_publisher(kind, topic, qos)
        if options.clock:
            self.by_name["/clock"] = node.create_publisher(Clock, "/clock", 10)

    def messages(self, frame: Frame) -> dict[str, Any]:
        """In publishing order: the image last, so that all it needs is there when it arrives."""
        header = conversions.header_message(frame.stamp, frame.frame_id)
        messages = {"/clock": Clock(clock=header.stamp)}
        for name, camera in (
            ("camera_info", frame.camera),
            ("right/camera_info", frame.right_camera),
        ):
            if camera:
                messages[name] = conversions.camera_info_message(
                    camera, size_of(frame.image), header
                )
        if frame.depth is not None:
            encoding = "16UC1" if frame.depth.dtype.kind == "u" else "32FC1"
            messages["depth"] = conversions.image_message(frame.depth, header, encoding)
        for name, image in (("right/image", frame.right), ("image", frame.image)):
            if image is not None:
                messages[name] = conversions.camera_image_message(image, header, self._codec)
        return {name: message for name, message in messages.items() if name in self.by_name}


def main(options: Namespace) -> None:
    if not options.rate >= 0:
        raise InputError("--rate must be 0 or more")
    stored = shared.configured(options)
    settings = shared.settings_from(options, SourceSettings, stored)
    scale = shared.settings_from(options, DepthSettings, stored).depth_scale
    source = _in_ros_units(open_source(options.source, settings), scale)
    unused = unused_settings(source, settings) + ["depth_scale"] * bool(
        scale and source.mode != "rgbd"
    )
    if unused:
        log.warning("not used for this %s source: %s", source.mode, ", ".join(unused))
    first = first_frame(source)
    if first is None:
        raise InputError(f"{options.source} has no readable frame")
    if options.record and options.record.exists():
        raise InputError(f"{options.record} exists; record to a new folder")
    shared.refuse_existing(options, options.picture)
    start_ros(["--ros-args", *options.ros_args])
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        node = Node("player")
        stack.callback(node.destroy_node)
        robot = RobotPublishers(
            node, options.source, source, settings, first, _reliability(options)
        )
        publishers, listener = _CameraPublishers(node, source.mode, first, options), None
        if options.lockstep or options.record or options.stats or options.picture:
            listener = stack.enter_context(closing(ResultListener(node, options)))
            _spin_in_background(node, stack)
        _wait_for_peers(publishers, listener, options.wait)
        _play(source, publishers, robot, listener, options, 1 / settings.fps)
        if listener is not None:
            listener.wait_until_at_most(0)
        elif not options.best_effort:
            publishers.by_name["image"].wait_for_all_acked(Duration(seconds=5))
    say_notes(source)


def _in_ros_units(source: Source, scale: float) -> Source:
    """A topic cannot say what its depth's unit is, so any but ROS's own becomes metres."""

    def converted(frame: Frame | BadFrame) -> Frame | BadFrame:
        if isinstance(frame, BadFrame):
            return frame
        source.notes.extend(text for _, text in frame.warnings if text not in source.notes)
        if frame.depth is None:
            return frame
        usual = default_depth_unit(frame.depth)
        unit = scale or frame.depth_unit or usual
        if unit == usual and frame.depth.dtype.name in ("uint16", "float32"):
            return frame
        return replace(frame, depth=in_metres(frame.depth, unit))

    return replace(source, frames=lambda: map(converted, source.frames()))


def _spin_in_background(node: Node, stack: ExitStack) -> None:
    executor, stopping = SingleThreadedExecutor(), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not stopping.is_set():
            executor.spin_once(timeout_sec=0.1)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stopping.set)


def _wait_for_peers(
    publishers: _CameraPublishers, listener: ResultListener | None, seconds: float
) -> None:
    image, deadline = publishers.by_name["image"], monotonic() + seconds
    while not (image.get_subscription_count() and (listener is None or listener.hears_a_node())):
        if monotonic() >= deadline:
            if listener is not None:
                raise InputError(f"no front-end node took {image.topic_name} within {seconds:g} s")
            log.warning("nothing subscribes to %s yet; playing anyway", image.topic_name)
            return
        sleep(0.02)
    sleep(_SETTLE_SECONDS)


def _play(
    source: Source,
    publishers: _CameraPublishers,
    robot: RobotPublishers,
    listener: ResultListener | None,
    options: Namespace,
    fallback_period: float,
) -> None:
    def frames() -> Iterator[Frame]:
        for _ in count() if options.loop else [0]:
            robot.rewind()
            yield from readable_frames(source)

    due, previous = monotonic(), None
    total = None if options.loop else source.count
    for frame in tqdm(frames(), "playing", total, unit="frame", disable=None):
        messages, earlier = publishers.messages(frame), robot.before(frame)
        if previous is None:
            due = monotonic()
        elif options.rate:
            period = (frame.stamp - previous) / NANOSECONDS
            period = min(period, _LONGEST_PAUSE) if period > 0 else fallback_period
            # After a stall, go on from here rather than catch up in a burst that no camera sends.
            due = max(due + period / options.rate, monotonic())
        for lead, publisher, message in earlier:
            _sleep_until(due - lead / (options.rate or inf))
            publisher.publish(message)
        _sleep_until(due)
        previous = frame.stamp
        if listener is not None and options.lockstep:
            listener.wait_until_at_most(_LOCKSTEP_FRAMES - 1)
        for name, message in messages.items():
            if name == "image" and listener is not None:
                listener.expect(frame)
            publishers.by_name[name].publish(message)


def _sleep_until(moment: float) -> None:
    if (seconds := moment - monotonic()) > 0:
        sleep(seconds)
