"""Subscriptions that follow the camera's reliability and its choice of raw or compressed."""

import difflib
from collections.abc import Callable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import HistoryPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from superpoint_core.programs.node_settings import TransportSettings

_TYPES = {f"sensor_msgs/msg/{kind.__name__}": kind for kind in (Image, CompressedImage, CameraInfo)}
RELIABILITY = {"reliable": ReliabilityPolicy.RELIABLE, "best_effort": ReliabilityPolicy.BEST_EFFORT}
_LIVE_DEPTH = 20


class CameraSubscription:
    """Call `refresh` now and then: a camera may appear late, or come back different."""

    def __init__(
        self, node: Node, name: str, callback: Callable[[Any], None], settings: TransportSettings
    ) -> None:
        self._node, self._callback, self._settings = node, callback, settings
        self.topic = node.resolve_topic_name(name)
        self._options = [(self.topic, CameraInfo)]
        if not name.endswith("camera_info"):
            raw = [(self.topic, Image)]
            suffix = "compressedDepth" if name == "depth" else "compressed"
            compressed = [
                (f"{self.topic}/{suffix}", CompressedImage),
                (self.topic, CompressedImage),
            ]
            if self.topic.endswith(f"/{suffix}"):
                raw, compressed = [], compressed[1:]
            choices = {"raw": raw, "compressed": compressed, "auto": raw + compressed}
            self._options = choices[settings.image_transport] or compressed
        self._subscription: Any = None
        self._choice: tuple[str, Any, ReliabilityPolicy] | None = None
        self.refresh()

    def refresh(self) -> None:
        # Start reliable: a reliable camera is then heard from its first frame, and a best-effort
        # one does not connect until the switch, so no frame comes twice.
        choice = (
            self._published() or self._choice or (*self._options[0], ReliabilityPolicy.RELIABLE)
        )
        topic, kind, reliability = choice
        choice = (topic, kind, RELIABILITY.get(self._settings.input_reliability, reliability))
        if choice == self._choice:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        keep_all = self._settings.lossless and kind is not CameraInfo
        history = HistoryPolicy.KEEP_ALL if keep_all else HistoryPolicy.KEEP_LAST
        qos = QoSProfile(history=history, depth=_LIVE_DEPTH, reliability=choice[2])
        adapts = self._settings.input_reliability == "auto"
        events = SubscriptionEventCallbacks(use_default_callbacks=not adapts)
        self._subscription = self._node.create_subscription(
            kind, topic, self._callback, qos, event_callbacks=events
        )
        self._choice = choice

    def is_published(self) -> bool:
        return self._published() is not None

    def _published(self) -> tuple[str, Any, ReliabilityPolicy] | None:
        for topic, kind in self._options:
            publishers = self._node.get_publishers_info_by_topic(topic)
            offered = [
                p.qos_profile.reliability for p in publishers if _TYPES.get(p.topic_type) is kind
            ]
            if offered:
                reliable = all(policy == ReliabilityPolicy.RELIABLE for policy in offered)
                return topic, kind, RELIABILITY["reliable" if reliable else "best_effort"]
        return None

    def why_silent(self) -> str:
        if self.is_published():
            forced = self._settings.input_reliability == "reliable"
            return "it has a publisher" + (", which may be best-effort" if forced else "")
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if any(_TYPES.get(kind) in (Image, CompressedImage) for kind in types)
            and self._node.count_publishers(name)
            and name != self._node.resolve_topic_name("debug_image")
        ]
        similar = difflib.get_close_matches(self.topic, others, n=6, cutoff=0)
        return f"image topics that exist: {', '.join(similar) or 'none'}"
