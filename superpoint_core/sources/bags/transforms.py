"""Where a bag says that its sensors are, in tf or as the RealSense SDK records it."""

from functools import cached_property
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import pose_from
from superpoint_core.sources.bags.messages import TF_TYPES, BagMessages
from superpoint_core.sources.ros_images import stamp_of
from superpoint_core.sources.topic_names import sdk_stream
from superpoint_core.sources.transform_tree import TransformTree

Sensor = tuple[str, str]  # its topic and frame id
_STATIC_MESSAGES = 100


class BagTransforms:
    """Moving links take a pass over the whole bag, so they are read only if the static fail."""

    def __init__(self, bag: BagMessages) -> None:
        self._bag, self._topics = bag, bag.topics_of(*TF_TYPES)

    @cached_property
    def static(self) -> TransformTree:
        return self._with_static_links(TransformTree())

    @cached_property
    def whole(self) -> TransformTree:
        tree, topics = TransformTree(), [t for t in self._topics if not t.endswith("/tf_static")]
        for _, _, message in self._bag.read(topics) if topics else ():
            for link in getattr(message, "transforms", ()):
                tree.add(link.header.frame_id, link.child_frame_id, _pose(link), stamp_of(link))
        return self._with_static_links(tree)

    @property
    def frames(self) -> list[str]:
        return self.whole.frames

    def fixed(self, target: str, source: str) -> Array | None:
        found = self.static.fixed(target, source)
        return self.whole.fixed(target, source) if found is None else found

    def optical_frame(self, frame: str) -> str:
        optical = self.static.optical_frame(frame)
        if optical != frame.lstrip("/"):
            self._bag.note(f"the images name the body frame {frame}; using its child {optical}")
        return optical

    def between_cameras(self, source: Sensor, target: Sensor) -> Array | None:
        """Takes points from one to the other. None if they share a frame, which says nothing."""
        if self._is_of_the_sdk(source):
            return self._in_sdk_rig(source[0], target[0])
        same = source[1].lstrip("/") == target[1].lstrip("/")
        return None if same else self.static.fixed(target[1], source[1])

    def camera_from_imu(self, camera: Sensor, imu: Sensor) -> Array | None:
        if self._is_of_the_sdk(imu):
            return self._in_sdk_rig(imu[0], camera[0])
        return self.fixed(self.optical_frame(camera[1]), imu[1]) if camera[1] and imu[1] else None

    def _with_static_links(self, tree: TransformTree) -> TransformTree:
        for topic in (name for name in self._topics if name.endswith("/tf_static")):
            for message in self._bag.first(topic, _STATIC_MESSAGES):
                for link in getattr(message, "transforms", ()):
                    tree.add(link.header.frame_id, link.child_frame_id, _pose(link))
        return tree

    def _is_of_the_sdk(self, sensor: Sensor) -> bool:
        """Its ROS 2 bags have frame names and /tf_static; its ROS 1 bags have only numbers."""
        return bool(sdk_stream(sensor[0])) and "/tf_static" not in self._topics

    def _in_sdk_rig(self, source: str, target: str) -> Array | None:
        start, end = self._from_sdk_reference(source), self._from_sdk_reference(target)
        if start is None or end is None or start[0] != end[0]:
            return None
        return end[1] @ np.linalg.inv(start[1])

    def _from_sdk_reference(self, data_topic: str) -> tuple[str, Array] | None:
        """The SDK stores each stream's motion from a reference, whose number ends the topic."""
        for topic in self._bag.topics_of("geometry_msgs/msg/Transform"):
            stream, _, reference = topic.rpartition("/tf/")
            if stream == sdk_stream(data_topic) and (motion := self._bag.first_readable(topic)):
                return reference, ros_pose(motion.translation, motion.rotation)
        return None


def ros_pose(t: Any, q: Any) -> Array:
    """From a message's position or translation, and its quaternion."""
    return pose_from(np.array([t.x, t.y, t.z]), np.array([q.x, q.y, q.z, q.w]))


def _pose(stamped: Any) -> Array:
    return ros_pose(stamped.transform.translation, stamped.transform.rotation)
