"""Adds to a results bag what the back-end node would have published, for a viewer to play."""

from collections.abc import Sequence

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.exports import pose_messages as messages
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.exports.pose_messages import MAP, ODOM
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result

_IMAGE_SIDE, _IMAGE_PERIOD = 400, 0.199 * NANOSECONDS
_MOST_POINTS, _MOST_POSES = 100_000, 5000
# The map is written ever more rarely as it grows, so that the bag grows no faster than the run.
_LEAST_MAP_FRAMES, _MAP_GROWTH = 20, 1.25


class PoseTopics:
    def __init__(self, bag: ResultsBag, base: str, base_from_camera: Array) -> None:
        self._bag, self._base, self._base_from_camera = bag, base, base_from_camera
        self._camera = ""
        self._image_stamp: int | None = None
        self._frames, self._next_map = 0, 1

    @property
    def is_map_due(self) -> bool:
        return self._frames >= self._next_map

    def add(self, estimate: Estimate, camera: str) -> None:
        stamp, pose, self._frames = estimate.stamp, estimate.pose, self._frames + 1
        if camera != self._camera and camera not in (MAP, ODOM, self._base):
            mount = messages.transforms(stamp, [(self._base, camera, self._base_from_camera)])
            self._bag.add_messages(stamp, {"/tf_static": mount}, latched=True)
        self._camera = camera
        if pose is None:
            return
        links = [(ODOM, self._base, pose.odom_from_body)]
        topics = {"/odometry": messages.odometry(stamp, pose, estimate.twist, self._base)}
        if estimate.in_map:
            links.append((MAP, ODOM, pose.map_from_odom))
            topics["/pose"] = messages.map_pose(stamp, pose)
        self._bag.add_messages(stamp, {"/tf": messages.transforms(stamp, links)} | topics)

    def add_image(self, result: Result, painter: TrackPainter) -> None:
        """A few a second. The painter has already been shown this frame."""
        stamp, last = result.stamp, self._image_stamp
        if last is None or not 0 < stamp - last < _IMAGE_PERIOD:
            shrink = -(-max(result.grey.shape) // _IMAGE_SIDE)
            picture = painter.draw(result.grey, result.features.track_ages, shrink)
            self._bag.add_messages(
                stamp, {"/debug_image": messages.image(stamp, self._camera, picture)}
            )
            self._image_stamp = stamp

    def add_map(self, stamp: int, points: Array, path: Sequence[tuple[int, Array]]) -> None:
        """The points and the base's poses, both in `map`."""
        points = points[np.isfinite(points).all(axis=1)]
        topics = {
            "/map_points": messages.cloud(stamp, points[:: len(points) // _MOST_POINTS + 1]),
            "/path": messages.path(stamp, path[:: -(len(path) // _MOST_POSES + 1)][::-1]),
        }
        self._bag.add_messages(stamp, topics, latched=True)
        self._next_map = max(self._frames + _LEAST_MAP_FRAMES, round(self._frames * _MAP_GROWTH))
