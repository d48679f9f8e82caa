"""One pair of tf topics: what others publish there goes into a tree, and our own links do not."""

from collections import OrderedDict
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from superpoint_core.errors import InputError
from superpoint_ros.cdr import CdrWriter
from superpoint_ros.polling import subscribe, unread
from superpoint_ros.slam.tf_buffer import Link, TransformBuffer
from superpoint_ros.slam.tf_decoding import links_in

# It has no wheel.
TFMessage: Any = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else None

_DEPTH = 100  # as tf2's listeners and broadcasters have it
_UNREAD, _REMEMBERED_LINKS = 1000, 10_000


def tf_message(links: list[Link]) -> bytes:
    """A serialised `TFMessage`."""
    message = CdrWriter().count(len(links))
    for stamp, parent, child, values in links:
        message.header(stamp, parent).text(child).doubles(np.array(values))
    return bytes(message)


def tf_prefixes(node: Node, tf_namespace: str = "") -> list[str]:
    """Of the tf topics to listen to. A remapping leaves no choice."""
    if tf_namespace:
        return [f"{tf_namespace.rstrip('/')}/"]
    is_remapped = any(node.resolve_topic_name(name) != name for name in ("/tf", "/tf_static"))
    return ["/"] if is_remapped or node.resolve_topic_name("tf") == "/tf" else ["", "/"]


class TfTopics:
    """Not thread-safe. The tree changes only in `read`."""

    def __init__(self, node: Node, prefix: str, publishes: bool) -> None:
        self._node, self.tree = node, TransformBuffer()
        moving, static = f"{prefix}tf", f"{prefix}tf_static"
        self.name, self.static_name = map(node.resolve_topic_name, (moving, static))
        self._sent = OrderedDict[Link, None]()  # rclpy does not say who sent a message
        self._static_messages = 0
        self.subscriptions: list[Any] = []  # the static one first
        if not TFMessage:
            return
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for topic, qos in ((static, latched), (moving, _UNREAD)):
            self.subscriptions.append(subscribe(node, TFMessage, topic, qos))
        if publishes:
            self._publisher = node.create_publisher(TFMessage, moving, _DEPTH)

    def read(self) -> str:
        """Returns why a link was refused, if one was."""
        refusal = ""
        for subscription, is_static in zip(self.subscriptions, (True, False), strict=False):
            for message in unread(subscription, _UNREAD):
                try:
                    self._add(message, is_static)
                except InputError as error:
                    refusal = str(error)
        return refusal

    def close(self) -> None:
        for subscription in self.subscriptions:
            self._node.destroy_subscription(subscription)

    def _add(self, message: bytes, is_static: bool) -> None:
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
            self._sent.popitem(last=False)
        self._publisher.publish(tf_message(links))

    def static_publishers(self) -> tuple[int, bool]:
        """How many there are, and whether one of them has yet to be heard."""
        with self._node.handle:  # `count_publishers` would check the name again, on every frame
            count = self._node.handle.get_count_publishers(self.static_name)
        return count, count > self._static_messages
