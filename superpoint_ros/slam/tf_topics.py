"""One pair of tf topics: what others publish there goes into a tree, and our own links do not."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from superpoint_core.errors import InputError
from superpoint_ros.conversions import header_message
from superpoint_ros.slam.tf_buffer import Link, TransformBuffer
from superpoint_ros.slam.tf_decoding import links_in

# It has no wheel.
TFMessage: Any = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else None

_DEPTH = 100  # as tf2's listeners and broadcasters have it
_REMEMBERED_LINKS = 10_000


def tf_message(links: list[Link]) -> Any:
    message = TFMessage()
    for stamp, parent, child, values in links:
        link = TransformStamped(header=header_message(stamp, parent), child_frame_id=child)
        t, q = link.transform.translation, link.transform.rotation
        t.x, t.y, t.z, q.x, q.y, q.z, q.w = values
        message.transforms.append(link)
    return message


class TfTopics:
    def __init__(
        self,
        node: Node,
        prefix: str,
        publishes: bool,
        on_message: Callable[["TfTopics", bool, bytes], None],
    ) -> None:
        self._node, self.tree = node, TransformBuffer()
        moving, static = f"{prefix}tf", f"{prefix}tf_static"
        self.name, self.static_name = map(node.resolve_topic_name, (moving, static))
        self._sent: dict[Link, None] = {}  # rclpy does not say who sent a message
        self._static_messages = 0
        if TFMessage:
            latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            for topic, qos in ((moving, _DEPTH), (static, latched)):
                callback = partial(on_message, self, topic == static)
                node.create_subscription(TFMessage, topic, callback, qos, raw=True)
            if publishes:
                self._publisher = node.create_publisher(TFMessage, moving, _DEPTH)

    def add(self, message: bytes, is_static: bool) -> None:
        """Raises for a bad link only after it has taken the good ones."""
        self._static_messages += is_static
        refusal = None
        for link in links_in(message):
            try:
                if is_static or link not in self._sent:
                    self.tree.add(link, is_static)
            except InputError as error:
                refusal = error
        if refusal:
            raise refusal

    def publish(self, links: list[Link]) -> None:
        self._sent |= dict.fromkeys(links)
        while len(self._sent) > _REMEMBERED_LINKS:
            del self._sent[next(iter(self._sent))]
        self._publisher.publish(tf_message(links))

    def static_publishers(self) -> tuple[int, bool]:
        """How many there are, and whether one of them has yet to be heard."""
        count = self._node.count_publishers(self.static_name)
        return count, count > self._static_messages
