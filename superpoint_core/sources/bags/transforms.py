"""Where a bag says that its cameras are, in `/tf_static` or as the RealSense SDK records it."""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import pose_from
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.topic_names import sdk_stream

_STATIC_MESSAGES = 100


def motion_between(
    bag: BagMessages, source: tuple[str, str], target: tuple[str, str]
) -> Array | None:
    """Takes points from one camera to another. Each is given as its image topic and frame id."""
    # The SDK's ROS 2 bags have frame names and /tf_static; its ROS 1 bags have only numbers.
    if sdk_stream(source[0]) and not any(t.name == "/tf_static" for t in bag.counts):
        placed = [_in_sdk_rig(bag, topic) for topic, _ in (source, target)]
    elif source[1].lstrip("/") != target[1].lstrip("/"):
        tree = _static_tree(bag)
        placed = [tree.root_of(frame) for _, frame in (source, target)]
    else:
        return None
    if placed[0] is None or placed[1] is None or placed[0][0] != placed[1][0]:
        return None
    return np.linalg.inv(placed[1][1]) @ placed[0][1]


def ros_pose(t: Any, q: Any) -> Array:
    """From a message's position or translation, and its quaternion."""
    return pose_from(np.array([t.x, t.y, t.z]), np.array([q.x, q.y, q.z, q.w]))


def _matrix(transform: Any) -> Array:
    return ros_pose(transform.translation, transform.rotation)


def _readable(messages: list[Any]) -> list[Any]:
    return [message for message in messages if not isinstance(message, InputError)]


def _in_sdk_rig(bag: BagMessages, image_topic: str) -> tuple[str, Array] | None:
    """The SDK stores each stream's motion from a reference, whose number ends the topic."""
    for topic in bag.counts:
        stream, _, reference = topic.name.rpartition("/tf/")
        if stream == sdk_stream(image_topic):
            for message in _readable(bag.first(topic.name)):
                return reference, np.linalg.inv(_matrix(message))
    return None


def _static_tree(bag: BagMessages) -> "StaticTree":
    tree = StaticTree()
    for name in {topic.name for topic in bag.counts if topic.name.endswith("/tf_static")}:
        for message in _readable(bag.first(name, _STATIC_MESSAGES)):
            tree.add(message)
    return tree


class StaticTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, message: Any) -> None:
        for link in getattr(message, "transforms", ()):
            parent = link.header.frame_id.lstrip("/"), _matrix(link.transform)
            self._parents[link.child_frame_id.lstrip("/")] = parent

    def root_of(self, frame: str) -> tuple[str, Array] | None:
        """The frame's root and its pose there."""
        frame, pose = frame.lstrip("/"), np.eye(4)
        for _ in range(len(self._parents) + 1):
            if frame not in self._parents:
                return frame, pose
            frame, step = self._parents[frame]
            pose = step @ pose
        return None  # the tree has a loop
