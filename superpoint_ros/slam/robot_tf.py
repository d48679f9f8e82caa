"""All of the node's dealings with tf. Any thread may use it."""

import threading
from collections.abc import Callable
from time import monotonic
from typing import Any

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.frame import InputWarning
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.slam.robot_layout import CAMERA_BODY, Layout, layout_of
from superpoint_ros.slam.tf_buffer import TransformBuffer
from superpoint_ros.slam.tf_links import DuePose, LinkWriter, Plan, plan_links
from superpoint_ros.slam.tf_topics import TFMessage, TfTopics, tf_prefixes
from superpoint_ros.slam.waiting_frames import Mounting, WaitingFrame, WaitingFrames

_LIVE_PATIENCE, _LOSSLESS_PATIENCE = 0.3, 1.0
# Seconds for which it only listens: to a whole robot; to a camera that may turn out to be on
# one; and to such a camera while a publisher of static links has said nothing yet.
_LISTEN, _LISTEN_FOR_ROBOT, _LISTEN_FOR_PUBLISHER = 1.0, 2.5, 10.0


class RobotTf:
    def __init__(
        self,
        node: Node,
        settings: SlamSettings,
        on_frame: Callable[[WaitingFrame, Mounting | InputError], None],
        warn: Callable[[str, str], None],
    ) -> None:
        if not TFMessage and settings.base_frame not in ("", CAMERA_BODY):
            raise InputError("base_frame is looked up in tf, which needs tf2_msgs")
        if not TFMessage and settings.publish_tf:
            node.get_logger().info("tf2_msgs is not installed, so no tf is published")
            settings = settings.changed(publish_tf=False)
        self._settings, self._on_frame, self._warn = settings, on_frame, warn
        self._lock = threading.Lock()
        self._choices = [
            TfTopics(node, prefix, settings.publish_tf)
            for prefix in tf_prefixes(node, settings.tf_namespace)
        ]
        self._topics = self._choices[-1]
        self._waiting = WaitingFrames(_LOSSLESS_PATIENCE if settings.lossless else _LIVE_PATIENCE)
        self._writer, self._is_metric = LinkWriter(settings), True
        self._found: tuple[object, Layout] | None = None
        self._plan, self._planned_for = Plan(), object()
        self._image_frame: str | None = None  # of the last pose
        self._first_pose = self._last_newcomer = 0.0
        self._static_publishers, self._hung_from_odom = 0, ""

    def __len__(self) -> int:
        """Frames that wait for tf."""
        return len(self._waiting.frames)

    def awaited(self) -> list[Any]:
        """The subscriptions that are worth waking for."""
        return [each for topics in self._choices if len(self) for each in topics.subscriptions]

    def with_tree(self, use: Callable[[TransformBuffer], None]) -> None:
        with self._lock:
            use(self._topics.tree)

    def add_frame(self, message: Any) -> None:
        frame_id = message.header.frame_id.lstrip("/")
        with self._lock:
            frame = WaitingFrame(message, stamp_of(message), frame_id, monotonic())
            self._waiting.frames.append(frame)

    def add_pose(self, pose: DuePose, image_frame: str, is_metric: bool) -> None:
        with self._lock:
            self._first_pose = self._first_pose or monotonic()
            self._image_frame, self._is_metric = image_frame.lstrip("/"), is_metric
            self._writer.due.append(pose)
            self._publish()

    def advance(self) -> None:
        """Reads tf, and does what has become possible or overdue."""
        with self._lock:
            for topics in self._choices:
                if refusal := topics.read():
                    self._warn("bad_tf", refusal)
            if self._waiting.frames:
                self._choose_topics(self._waiting.frames[0].frame_id)
                for each in self._waiting.release(self._topics.tree, self._layout, monotonic()):
                    self._on_frame(*each)
            self._publish()

    def status(self) -> tuple[Plan, tuple[InputWarning, ...]]:
        with self._lock:
            warnings, own = self._plan.warnings, self._choices[0]
            warnings += self._found[1].warnings if self._found else ()
            if self._found and own is not self._topics and own.tree.version:
                text = (
                    f"{own.static_name} does not have the images' frame, so {self._topics.name} "
                    "is used: remap the camera's tf, or set tf_namespace"
                )
                warnings += (InputWarning("tf_namespace", text),)
            return self._plan, warnings

    def _choose_topics(self, image_frame: str) -> None:
        """Those that have the camera, or else any link; the namespace's before the global ones."""
        own, shared = self._choices[0], self._choices[-1]
        if own is not shared and own.tree.version:
            is_elsewhere = image_frame not in own.tree and image_frame in shared.tree
            self._topics = shared if is_elsewhere else own

    def _layout(self, image_frame: str) -> Layout:
        tree = self._topics.tree
        key = tree, tree.version, image_frame
        if self._found is None or self._found[0] != key:
            self._found = key, layout_of(tree, image_frame, self._settings)
        return self._found[1]

    def _publish(self) -> None:
        if self._image_frame is None:
            return
        self._choose_topics(self._image_frame)
        try:
            tree, layout = self._topics.tree, self._layout(self._image_frame)
            if (key := (tree, tree.version, layout, self._is_metric)) != self._planned_for:
                self._plan = plan_links(tree, layout, self._settings, self._is_metric)
                self._planned_for = key
        except InputError as error:
            self._plan = Plan(warnings=(InputWarning("tf", f"no tf is published: {error}"),))
            self._planned_for = object()
            return
        self._notice_late_description()
        if self._writer.due and self._only_listens(layout):
            return
        for links in self._writer.messages(tree, layout, self._plan):
            self._topics.publish(links)
            self._hung_from_odom = self._plan.below_odom or ""
        if self._plan.below_map and layout.wheels and (cause := self._writer.lasting_fault):
            self._warn("wheels", f"{self._settings.map_frame} is not corrected, as {cause}")

    def _only_listens(self, layout: Layout) -> bool:
        """One link of ours would erase a static one in every listener, so others come first."""
        now = monotonic()
        if layout.is_whole:
            return now < self._first_pose + _LISTEN
        counts, unheard = zip(*(each.static_publishers() for each in self._choices), strict=True)
        if sum(counts) > self._static_publishers and not self._settings.base_frame:
            self._last_newcomer = now
        self._static_publishers = sum(counts)
        seconds = _LISTEN_FOR_PUBLISHER if any(unheard) else _LISTEN_FOR_ROBOT
        return now < max(self._first_pose, self._last_newcomer) + seconds

    def _notice_late_description(self) -> None:
        tree, frame = self._topics.tree, self._hung_from_odom
        if (parent := tree.parent_of(frame)) and not tree.moves(frame):
            self._hung_from_odom = ""
            self._warn(
                "late_tf",
                f"tf's {parent} -> {frame} came after our {self._settings.odom_frame} -> {frame}, "
                "so running listeners may have lost it: set base_frame to have the node wait",
            )
