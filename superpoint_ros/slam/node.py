"""The back-end node. The executor only files messages; one worker thread does the rest."""

import threading
import traceback
from collections import Counter, deque
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

from superpoint_core.backends.runner import Runner
from superpoint_core.errors import InputError
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import features_from
from superpoint_ros.health import SILENCE_SECONDS, Problems
from superpoint_ros.inbox import LOSSLESS_FRAMES
from superpoint_ros.msg import Features
from superpoint_ros.overrides import given_parameters
from superpoint_ros.parameters import Parameters
from superpoint_ros.slam.mounting import Mounting
from superpoint_ros.slam.publishers import PosePublishers
from superpoint_ros.spinning import spin
from superpoint_ros.subscriptions import RELIABILITY

_LIVE_FRAMES = 3
_MAP_PERIOD = 1.0
_COUNTS = ("received", "tracked", "lost", "dropped", "rejected")


class BackendNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("backend")
        own, frontends = SlamSettings.model_fields, NodeSettings.model_fields
        given = given_parameters(self, {*own, *frontends})  # the two may share a file
        kept = {
            name: value for name, value in given.items() if name in own or name not in frontends
        }
        self._settings = settings = Parameters(self, SlamSettings, kept, own).settings
        self._problems, self._counts = Problems(self.get_logger()), Counter[str]()
        mode = None if settings.mode == "auto" else settings.mode
        self._backend = Runner(settings, mode, waits=settings.lossless)
        self._mounting = Mounting(self, settings.base_frame)
        self._outputs, self._base = PosePublishers(self, settings), ""
        self._queue = deque[Any](maxlen=LOSSLESS_FRAMES if settings.lossless else _LIVE_FRAMES)
        self._changed, self._closed = threading.Condition(), False
        self._last_frame, self._map_due, self._map_is_stale = monotonic(), 0.0, False
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        # A reliable subscriber cannot hear a best-effort front-end.
        is_best_effort = given.get("output_reliability") == "best_effort"
        reliability = RELIABILITY["best_effort" if is_best_effort else "reliable"]
        qos = QoSProfile(depth=100, reliability=reliability)
        self.create_subscription(Features, "features", self._receive, qos)
        self._worker = threading.Thread(target=self._work, name="backend", daemon=True)
        self._worker.start()
        self.get_logger().info(
            f"ready: {settings.backend} on {self.resolve_topic_name('features')}"
        )

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._worker.join(_MAP_PERIOD * 3)  # it may be waiting for a back-end that has hung
        self._backend.close()
        self.destroy_node()

    def _receive(self, message: Any) -> None:
        with self._changed:
            self._backend.note_stamp(stamp_of(message))
            self._counts.update(received=1, dropped=int(len(self._queue) == self._queue.maxlen))
            self._queue.append(message)
            self._changed.notify()

    def _work(self) -> None:
        while not self._closed:
            with self._changed:
                # The second frame tells the camera's rate, which a back-end wants at its start.
                self._changed.wait_for(
                    lambda: self._closed or (self._queue and self._counts["received"] > 1),
                    _MAP_PERIOD / 2,
                )
                message = self._queue.popleft() if self._queue else None
            try:
                if message is not None:
                    self._last_frame = monotonic()
                    self._process(message)
                self._publish_map_if_due()
            except Exception as error:  # a robot is better served by the next frame
                self._counts["rejected"] += 1
                known = isinstance(error, InputError)
                self._problems.warn("rejected", str(error) if known else traceback.format_exc())

    def _process(self, message: Any) -> None:
        backend, stamp = self._backend, stamp_of(message)
        base, mounting = self._mounting.of(message.header.frame_id)
        self._map_is_stale = False
        estimate = backend.track(stamp, features_from(message), mounting)
        self._counts["tracked" if estimate.pose else "lost"] += 1
        for warning in estimate.warnings:
            self._problems.warn(*warning)
        if estimate.pose is None:
            return
        if base != self._base:
            self._base = base
            unit = "metres" if estimate.is_metric else "no known unit, as one camera has no scale"
            self.get_logger().info(f"poses are of {base}, in {unit}")
        self._outputs.publish_pose(estimate, base, self._mounting.root_of(base))
        self._map_is_stale = True

    def _publish_map_if_due(self) -> None:
        if self._map_is_stale and monotonic() >= self._map_due:
            self._map_is_stale, self._map_due = False, monotonic() + _MAP_PERIOD
            self._outputs.publish_map(self._backend.map_points())

    def _report(self) -> None:
        backend, silence = self._backend, monotonic() - self._last_frame
        if silence > SILENCE_SECONDS:
            topic = self.resolve_topic_name("features")
            self._problems.warn("silence", f"nothing on {topic} for {silence:.0f} s")
        values: dict[str, object] = {name: self._counts[name] for name in _COUNTS}
        values |= {
            "queued": len(self._queue),
            "maps": backend.estimate.maps,
            "map_corrections": backend.estimate.corrections,
            "metric": int(backend.estimate.is_metric),
            "processing_ms": f"{backend.estimate.seconds * 1000:.2f}",
        }
        problem = self._problems.current()
        is_well = not problem and backend.estimate.state != "lost"
        status = DiagnosticStatus(
            level=DiagnosticStatus.OK if is_well else DiagnosticStatus.WARN,
            name=self.get_fully_qualified_name(),
            message="; ".join(filter(None, (backend.estimate.state, problem))),
            hardware_id=self._settings.backend,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def main() -> None:
    spin(BackendNode)
