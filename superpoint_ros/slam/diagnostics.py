"""The back-end node's counters and warnings, and the diagnostics made from them."""

from collections import Counter
from time import monotonic

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from superpoint_core.backends.estimate import Estimate
from superpoint_core.frame import InputWarning
from superpoint_core.imu import ImuStatus
from superpoint_ros.health import Problems

_COUNTS = ("received", "tracked", "dead_reckoning", "lost", "rejected", "loop_closures")
_SHOWN_SECONDS = 2.0
_REMEMBERED_TEXTS = 100


class Diagnostics:
    def __init__(self, node: Node, backend: str) -> None:
        self._node, self._backend = node, backend
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._log = Problems(node.get_logger())
        self._shown: dict[str, tuple[str, float]] = {}  # each kind's text, and until when
        self._said: set[str] = set()
        self.counts = Counter[str]()

    def warn(self, kind: str, text: str) -> None:
        self._log.warn(kind, text)
        self._shown[kind] = text, monotonic() + _SHOWN_SECONDS

    def say_once(self, text: str) -> None:
        """For how the robot is set up, which would otherwise fill the log."""
        if text not in self._said and len(self._said) < _REMEMBERED_TEXTS:
            self._said.add(text)
            self._node.get_logger().warning(text)

    def publish(
        self,
        state: str,
        estimate: Estimate,
        standing: tuple[InputWarning, ...],
        notes: tuple[str, ...],
        more: dict[str, int],
    ) -> None:
        """`notes` are no faults, and leave the level as it is."""
        now = monotonic()
        problems = [text for text, until in self._shown.copy().values() if now < until]
        problems += [warning.text for warning in standing]
        level = DiagnosticStatus.OK
        if state == "hung":
            level = DiagnosticStatus.ERROR
        elif problems or state in ("lost", "dead_reckoning") or not estimate.in_map:
            level = DiagnosticStatus.WARN
        values = {
            **{name: self.counts[name] for name in _COUNTS},
            **more,
            "maps": estimate.maps,
            "map_corrections": estimate.corrections,
            "inliers": estimate.inliers,
            "metric": int(estimate.is_metric),
            "localized": int(estimate.pose is not None and estimate.in_map),
            "gravity_aligned": int(estimate.is_level),
            "processing_ms": f"{estimate.seconds * 1000:.2f}",
            **_imu_values(estimate.imu),
        }
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            message="; ".join(filter(None, (state, *problems, *notes))),
            hardware_id=self._backend,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)


def _imu_values(status: ImuStatus | None) -> dict[str, float]:
    """A number each, so that they can be plotted. What is not estimated is left out."""
    values: dict[str, float] = {"imu_used": int(status is not None and status.state == "used")}
    summary = status.summary() if status else {}
    for name in ("gyroscope_bias", "accelerometer_bias"):
        for axis, value in zip("xyz", summary.get(name) or (), strict=False):
            values[f"{name}_{axis}"] = value
    if summary.get("time_shift_s") is not None:
        values["imu_time_shift"] = summary["time_shift_s"]
    return values
