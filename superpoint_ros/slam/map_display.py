"""`path` and `map_points`, made and sent on a thread of their own, and less often as they grow."""

from array import array
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic, thread_time

import numpy as np
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField

from superpoint_core.arrays import Array
from superpoint_core.backends.runner import Runner
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.cdr import CdrWriter
from superpoint_ros.conversions import header_message

MOST_POINTS = 200_000
_PERIOD, _UNWATCHED_PERIOD = 1.0, 10.0
_SHARE_OF_TRACKING = 0.02  # of its thread's time, at most
_XYZ = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate("xyz")
]


class MapDisplay:
    """For the thread that tracks."""

    def __init__(self, node: Node, settings: SlamSettings) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._frame, self._map_is_fixed = settings.map_frame, settings.localize
        self._path = node.create_publisher(Path, "path", latched)
        self._points = node.create_publisher(PointCloud2, "map_points", latched)
        self._thread = ThreadPoolExecutor(1, "map_display")
        self._sending: Future[None] | None = None
        self._last, self._cost = -np.inf, 0.0
        self.changed_at: int | None = None  # the stamp of a change that is not yet published

    def begin(self, runner: Runner) -> None:
        """A map to localise in is shown at once, so that a user can point at the robot in it."""
        if self._map_is_fixed:
            self._points.publish(cloud_message(0, self._frame, runner.map_points()))

    def publish_if_due(self, runner: Runner) -> None:
        period = max(_PERIOD, self._cost / _SHARE_OF_TRACKING)
        waited = monotonic() - self._last
        if self.changed_at is None or waited < period:
            return
        is_watched = self._path.get_subscription_count() or self._points.get_subscription_count()
        if not is_watched and waited < period * _UNWATCHED_PERIOD / _PERIOD:
            return
        if self._sending:
            if not self._sending.done():
                return
            sent, self._sending = self._sending, None
            sent.result()  # for its error
        stamp, self.changed_at, self._last = self.changed_at, None, monotonic()
        start, path = thread_time(), runner.trajectory()
        points = None if self._map_is_fixed else runner.map_points()
        self._cost = thread_time() - start
        self._sending = self._thread.submit(self._send, stamp, path, points)

    def close(self) -> None:
        self._thread.shutdown()

    def _send(self, stamp: int, path: list[tuple[int, Array]], points: Array | None) -> None:
        self._path.publish(serialised_path(stamp, self._frame, path))
        if points is not None:
            self._points.publish(cloud_message(stamp, self._frame, points))


def cloud_message(stamp: int, frame: str, points: Array) -> PointCloud2:
    points = points[:: max(-(-len(points) // MOST_POINTS), 1)]
    data = array("B", points.astype("<f4").tobytes())
    shape = {"height": 1, "width": len(points), "point_step": 12, "row_step": len(data)}
    header = header_message(stamp, frame)
    return PointCloud2(header=header, fields=_XYZ, data=data, is_dense=True, **shape)


def serialised_path(stamp: int, frame: str, path: list[tuple[int, Array]]) -> bytes:
    """A `nav_msgs/Path` in CDR. Building its objects would hold the GIL for several frames."""
    poses = np.array([pose for _, pose in path]).reshape(-1, 4, 4)
    values = np.hstack([poses[:, :3, 3], _quaternions(poses[:, :3, :3])])
    message = CdrWriter().header(stamp, frame).count(len(path))
    for (at, _), row in zip(path, values, strict=True):
        message.header(at, frame).doubles(row)
    return bytes(message)


def _quaternions(rotations: Array) -> Array:
    """(N, 4) as x, y, z, w. Each row of 4 q qᵀ is a multiple of q; the longest is most exact."""
    trace = np.trace(rotations, axis1=1, axis2=2)
    outer = np.empty((len(rotations), 4, 4))
    transposed = rotations.transpose(0, 2, 1)
    outer[:, :3, :3] = rotations + transposed + (1 - trace)[:, None, None] * np.eye(3)
    outer[:, 3, :3] = outer[:, :3, 3] = (rotations - transposed)[:, [2, 0, 1], [1, 2, 0]]
    outer[:, 3, 3] = 1 + trace
    rows = outer[np.arange(len(outer)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    quaternions: Array = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return quaternions
