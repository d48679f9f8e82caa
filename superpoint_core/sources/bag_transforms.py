"""Where a bag says that its cameras are, in `/tf_static` or as the RealSense SDK records it."""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import pose_from
from superpoint_core.sources.bag_messages import BagMessages
from superpoint_core.sources.topic_names import sdk_stream

_STATIC_MESSAGES = 100


def motion_between(
    bag: BagMessages, source: tuple[str, str], target: tuple[str, str]
) -> Array | None:
    """Takes points from one camera to another. Each is given as its image topic and frame id."""
    if sdk_stream(source[0]):
        placed = [_in_sdk_rig(bag, topic) for topic, _ in (source, target)]
    elif source[1].lstrip("/") != target[1].lstrip("/"):
        parents = _static_tree(bag)
        placed = [_in_tree(parents, frame.lstrip("/")) for _, frame in (source, target)]
    else:
        return None
    if placed[0] is None or placed[1] is None or placed[0][0] != placed[1][0]:
        return None
    return np.linalg.inv(placed[1][1]) @ placed[0][1]


def _matrix(transform: Any) -> Array:
    t, q = transform.translation, transform.rotation
    return pose_from(np.array([t.x, t.y, t.z]), np.array([q.x, q.y, q.z, q.w]))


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


def _static_tree(bag: BagMessages) -> dict[str, tuple[str, Array]]:
    names = {topic.name for topic in bag.counts if topic.name.endswith("/tf_static")}
    return {
        link.child_frame_id.lstrip("/"): (link.header.frame_id.lstrip("/"), _matrix(link.transform))
        for name in names
        for message in _readable(bag.first(name, _STATIC_MESSAGES))
        for link in getattr(message, "transforms", ())
    }


def _in_tree(parents: dict[str, tuple[str, Array]], frame: str) -> tuple[str, Array] | None:
    """The frame's root and its pose there."""
    pose = np.eye(4)
    for _ in range(len(parents) + 1):
        if frame not in parents:
            return frame, pose
        frame, step = parents[frame]
        pose = step @ pose
    return None  # the tree has a loop
