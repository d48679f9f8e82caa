"""Poses that a bag records, such as ground truth: on a topic, or in tf."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.bags.messages import TF_TYPES, BagMessages
from superpoint_core.sources.bags.transforms import BagTransforms, ros_pose
from superpoint_core.sources.ros_images import stamp_of
from superpoint_core.sources.trajectories import Trajectory

_PATH_TYPE = "nav_msgs/msg/Path"
_POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    _PATH_TYPE,
)
_SAMPLED = 50
_NAMED_AS_TRUTH = re.compile(r"ground_?truth|(?<![a-z])gt(?![a-z])|mocap|vicon|optitrack|vrpn")


class BagPoses:
    def __init__(
        self, bag: BagMessages, transforms: BagTransforms, camera_frame: str, by_record_time: bool
    ) -> None:
        self._bag, self._transforms = bag, transforms
        self._camera_frame, self._by_record_time = camera_frame, by_record_time
        # Some data sets, such as OpenLORIS, keep their truth in tf's messages on another topic.
        lists = [t for t in bag.topics_of(*TF_TYPES) if not t.endswith(("/tf", "/tf_static"))]
        lists = [t for t in lists if len(getattr(bag.first_readable(t), "transforms", ())) == 1]
        self._topics = bag.topics_of(*_POSE_TYPES) + lists

    def plainly_true(self) -> Path | None:
        """The only topic whose name says that it is ground truth, if it follows one body."""
        named = [topic for topic in self._topics if _NAMED_AS_TRUTH.search(topic.lower())]
        if len(named) != 1:
            return None
        early = (m for m in self._bag.first(named[0], _SAMPLED) if not isinstance(m, InputError))
        poses = [pose for message in early for pose in _stamped_poses_in(message)[-_SAMPLED:]]
        bodies = {getattr(p, "child_frame_id", "") for p in poses if _pose_in(p) is not None}
        return Path(named[0]) if len(bodies) == 1 else None

    def read(self, name: Path) -> Trajectory | None:
        """A topic, `tf:PARENT` or `tf:PARENT:CHILD`. None for a file."""
        text, topic = str(name), "/" + str(name).lstrip("/")
        if name.is_file() or (name.suffix and not text.startswith("tf:")):
            return None
        if text.startswith("tf:"):
            return self._from_tf(*text.split(":", 2)[1:])
        if topic not in self._topics:
            raise InputError(
                f"{text} is neither a file nor one of the bag's pose topics "
                f"({', '.join(self._topics) or 'it has none'}); for tf, write tf:PARENT:CHILD"
            )
        return self._from_topic(topic)

    def _from_tf(self, parent: str, child: str = "") -> Trajectory:
        tree = self._transforms.whole
        child = child or self._transforms.optical_frame(self._camera_frame)
        found = tree.path(parent, child)
        if found is None or len(found[0]) < 2:
            raise InputError(
                f"the bag's tf has no path of {child} in {parent}; "
                f"its frames: {', '.join(tree.frames) or 'none'}"
            )
        return self._of_camera(*found, child)

    def _from_topic(self, topic: str) -> Trajectory:
        stamps, poses, frames = [], [], set()
        for recorded, message in self._stamped_poses(topic):
            if (pose := _pose_in(message)) is not None:
                own = 0 if self._by_record_time and recorded else stamp_of(message)
                stamps.append(own or recorded)
                poses.append(pose)
                frames.add(getattr(message, "child_frame_id", ""))
        if not poses:
            raise InputError(f"{topic} holds no valid poses")
        if len(frames) > 1:
            raise InputError(f"{topic} mixes the poses of {', '.join(sorted(frames))}")
        return self._of_camera(stamps, poses, frames.pop())

    def _stamped_poses(self, topic: str) -> Iterator[tuple[int, Any]]:
        read = self._bag.read({topic})
        messages = ((time, each) for _, time, each in read if not isinstance(each, InputError))
        if topic not in self._bag.topics_of(_PATH_TYPE):
            return ((t, each) for t, m in messages for each in _stamped_poses_in(m))
        longest: list[Any] = []  # each message repeats the path so far
        for _, message in messages:
            longest = message.poses if len(message.poses) >= len(longest) else longest
        return ((0, pose) for pose in longest)

    def _of_camera(self, stamps: list[int], poses: list[Array], frame: str) -> Trajectory:
        seconds, mount = np.array(stamps) / NANOSECONDS, None
        if frame and self._camera_frame:
            camera = self._transforms.optical_frame(self._camera_frame)
            mount = self._transforms.fixed(frame, camera)
        if mount is None:
            return Trajectory(seconds, np.array(poses), frame)
        return Trajectory(seconds, np.array(poses) @ mount, frame, of_camera=True)


def _stamped_poses_in(message: Any) -> Any:
    return getattr(message, "transforms", getattr(message, "poses", [message]))


def _pose_in(message: Any) -> Array | None:
    """None where motion capture has lost its markers, and sends zeros or NaN."""
    if hasattr(message, "transform"):
        t, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        t, q = pose.position, pose.orientation
    valid = (
        np.isfinite([t.x, t.y, t.z]).all() and abs(np.hypot.reduce([q.x, q.y, q.z, q.w]) - 1) < 0.01
    )
    return ros_pose(t, q) if valid else None
