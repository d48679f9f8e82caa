"""Subscriptions that follow a sensor's reliability, and a camera's choice of raw or compressed."""

import difflib
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu

from superpoint_core.programs.node_settings import TransportSettings
from superpoint_ros import polling
from superpoint_ros.message_codec import MessageCodec

_TYPES = {
    f"sensor_msgs/msg/{kind.__name__}": kind for kind in (Image, CompressedImage, CameraInfo, Imu)
}
RELIABILITY = {"reliable": ReliabilityPolicy.RELIABLE, "best_effort": ReliabilityPolicy.BEST_EFFORT}
_LIVE_DEPTH, _IMU_DEPTH = 20, 4000
_CODECS = {kind: MessageCodec(kind) for kind in (Image, CompressedImage)}


class _Choice(NamedTuple):
    topic: str
    kind: Any
    reliability: ReliabilityPolicy = ReliabilityPolicy.RELIABLE
    durability: DurabilityPolicy = DurabilityPolicy.VOLATILE


class SensorSubscription:
    """Takes the first of its options that is published.

    Call `refresh` now and then: a sensor may appear late, or come back different.
    """

    def __init__(
        self,
        node: Node,
        options: list[_Choice],
        first: _Choice,
        settings: TransportSettings,
    ) -> None:
        self._node, self._settings = node, settings
        self._options, self.topic = options, first.topic
        self.subscription: Any = None
        # Start reliable: a reliable camera is then heard from its first frame, and a best-effort
        # one does not connect until the switch, so no frame comes twice.
        self._choice = first
        self.refresh()

    @classmethod
    def to_images(cls, node: Node, name: str, settings: TransportSettings) -> "SensorSubscription":
        topic = node.resolve_topic_name(name)
        suffixes = ("compressedDepth" if name == "depth" else "compressed", "zstd")
        raw, own = [_Choice(topic, Image)], [_Choice(topic, CompressedImage)]
        compressed = [_Choice(f"{topic}/{suffix}", CompressedImage) for suffix in suffixes] + own
        choices = {"raw": raw, "compressed": compressed, "auto": raw + compressed}
        options = own if topic.rpartition("/")[2] in suffixes else choices[settings.image_transport]
        subscription = cls(node, options, options[0], settings)
        subscription.topic = topic
        return subscription

    @classmethod
    def to_info(
        cls, node: Node, topics: list[str], settings: TransportSettings
    ) -> "SensorSubscription":
        options = [_Choice(topic, CameraInfo) for topic in topics]
        # Drivers put it beside the image far more often than below it.
        return cls(node, options, options[min(1, len(options) - 1)], settings)

    @classmethod
    def to_imu(cls, node: Node, topic: str, settings: TransportSettings) -> "SensorSubscription":
        return cls(node, [_Choice(topic, Imu)], _Choice(topic, Imu), settings)

    @property
    def candidates(self) -> list[str]:
        return [option.topic for option in self._options]

    @property
    def current_topic(self) -> str:
        return self._choice.topic

    def unread(self) -> list[bytes]:
        return polling.unread(self.subscription, _IMU_DEPTH)

    def next_image(self) -> Any:
        """None if none has come."""
        subscription = self.subscription  # which another thread may replace by one of another type
        taken = polling.unread(subscription, 1)
        return _CODECS[subscription.msg_type].decode(taken[0]) if taken else None

    def refresh(self) -> None:
        choice = self._published() or self._choice
        forced = RELIABILITY.get(self._settings.input_reliability, choice.reliability)
        # What was latched is sent to reliable subscribers only.
        if choice.durability == DurabilityPolicy.VOLATILE:
            choice = choice._replace(reliability=forced)
        if self.subscription is not None:
            if choice == self._choice:
                return
            self._node.destroy_subscription(self.subscription)
        is_image = choice.kind in (Image, CompressedImage)
        keep_all = self._settings.lossless and is_image
        qos = QoSProfile(
            history=HistoryPolicy.KEEP_ALL if keep_all else HistoryPolicy.KEEP_LAST,
            depth=_IMU_DEPTH if choice.kind is Imu else _LIVE_DEPTH,
            reliability=choice.reliability,
            durability=choice.durability,
        )
        self._choice = choice
        self.subscription = polling.subscribe(self._node, choice.kind, choice.topic, qos)

    def is_published(self) -> bool:
        return self._published() is not None

    def _published(self) -> _Choice | None:
        for topic, kind, _, _ in self._options:
            publishers = self._node.get_publishers_info_by_topic(topic)
            offered = [p.qos_profile for p in publishers if _TYPES.get(p.topic_type) is kind]
            if offered:
                reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offered)
                choice = _Choice(
                    topic, kind, RELIABILITY["reliable" if reliable else "best_effort"]
                )
                latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offered)
                if latched and kind is CameraInfo:  # an old image would be no use
                    return choice._replace(durability=DurabilityPolicy.TRANSIENT_LOCAL)
                return choice
        return None

    def why_silent(self) -> str:
        if self.is_published():
            if self._settings.input_reliability == "reliable":
                return "it has a publisher, which may be best-effort"
            return (
                "it has a publisher. If that runs as another user, as it may beside a container, "
                "Fast DDS's shared memory delivers nothing: run both as one user"
            )
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if any(_TYPES.get(kind) in (Image, CompressedImage) for kind in types)
            and self._node.count_publishers(name)
            and name != self._node.resolve_topic_name("debug_image")
        ]
        similar = difflib.get_close_matches(self.topic, others, n=6, cutoff=0)
        return f"image topics that exist: {', '.join(similar) or 'none'}"
