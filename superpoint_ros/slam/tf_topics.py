"""One pair of tf topics: what others publish there goes into a tree, and our own links do not."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from superpoint_core.errors import InputError
from superpoint_ros.conversions import header_message
from superpoint_ros.slam.tf_buffer import Link, TransformBuffer
from superpoint_ros.slam.tf_decoding import links_in

# It has no wheel.
TFMessage: Any = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else None

_DEPTH = 100  # as tf2's listeners and broadcasters have it
_UNREAD, _REMEMBERED_LINKS = 1000, 10_000


def tf_message(links: list[Link]) -> Any:
    message = TFMessage()
    for stamp, parent, child, values in links:
        link = TransformStamped(header=header_message(stamp, parent), child_frame_id=child)
        t, q = link.transform.translation, link.transform.rotation
        t.x, t.y, t.z, q.x, q.y, q.z, q.w = values
        message.transforms.append(link)
    return message


class _OnlyWhile(ReentrantCallbackGroup):  # type: ignore[misc]
    """Keeps a subscription from waking the executor, which costs ten times what reading does."""

    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._is_wanted = is_wanted

    def can_execute(self, _: Any) -> bool:
        return self._is_wanted()


class TfTopics:
    """Moving links go to `on_message` only while they are `is_awaited`; else they stay `unread`."""

    def __init__(
        self,
        node: Node,
        prefix: str,
        publishes: bool,
        on_message: Callable[["TfTopics", bool, bytes], None],
        is_awaited: Callable[[], bool],
    ) -> None:
        self._node, self.tree = node, TransformBuffer()
        moving, static = f"{prefix}tf", f"{prefix}tf_static"
        self.name, self.static_name = map(node.resolve_topic_name, (moving, static))
        self._sent = OrderedDict[Link, None]()  # rclpy does not say who sent a message
        self._static_messages = 0
        if not TFMessage:
            return
        subscribe = partial(node.create_subscription, TFMessage, raw=True)
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscribe(static, partial(on_message, self, True), latched)
        self._moving = subscribe(
            moving, partial(on_message, self, False), _UNREAD, callback_group=_OnlyWhile(is_awaited)
        )
        if publishes:
            self._publisher = node.create_publisher(TFMessage, moving, _DEPTH)

    def unread(self) -> Iterator[bytes]:
        """For the executor's thread only, or they could lose their order."""
        for _ in range(_UNREAD if TFMessage else 0):
            with self._moving.handle:
                taken = self._moving.handle.take_message(TFMessage, True)
            if taken is None:
                return
            yield taken[0]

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
            self._sent.popitem(last=False)
        self._publisher.publish(tf_message(links))

    def static_publishers(self) -> tuple[int, bool]:
        """How many there are, and whether one of them has yet to be heard."""
        count = self._node.count_publishers(self.static_name)
        return count, count > self._static_messages
