"""The node's counters and warnings, and the diagnostics made from them."""

from collections import deque
from statistics import median
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from superpoint_core.frontend.pipeline import Result
from superpoint_core.memory import memory_mb
from superpoint_ros.inbox import Inbox

SILENCE_SECONDS = 3.0
_WARNING_PERIOD = 5.0


class Problems:
    """Logs at a limited rate for each kind, and keeps the latest for the diagnostics."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._next_warning: dict[str, float] = {}
        self._latest, self._until = "", 0.0

    def warn(self, kind: str, text: str) -> None:
        now = monotonic()
        self._latest, self._until = text, now + 2
        if now >= self._next_warning.get(kind, 0):
            self._next_warning[kind] = now + _WARNING_PERIOD
            self._logger.warning(text)

    def current(self) -> str:
        return self._latest if monotonic() < self._until else ""


class Health(Problems):
    def __init__(self, logger: Any) -> None:
        super().__init__(logger)
        self.processed = self.rejected = self.unpaired = self.breaks = 0
        self._detected = self._with_imu = 0
        self._recent: deque[tuple[float, int, int]] = deque(maxlen=30)
        self._reported = (monotonic(), 0, 0)
        self._warnings: dict[str, tuple[str, float]] = {}  # text, and until when it stands

    def reject(self, cause: str) -> None:
        self.rejected += 1
        self.warn("rejected", f"skipped a frame ({self.rejected} so far): {cause}")

    def record(self, result: Result, has_imu: bool) -> None:
        self.processed += 1
        self._detected += result.features.is_detected
        self._with_imu += has_imu
        until = monotonic() + _WARNING_PERIOD
        self._warnings = self._warnings | {kind: (text, until) for kind, text in result.warnings}
        self._recent.append(
            (result.seconds["total"] * 1000, len(result.features), len(result.matches))
        )
        if result.break_reason:
            self.breaks += 1
            self.warn("break", f"all tracks ended: {result.break_reason}")

    def status(self, name: str, model: str, inbox: Inbox) -> DiagnosticStatus:
        now = monotonic()
        then, processed, dropped = self._reported
        self._reported = (now, self.processed, inbox.dropped)
        problems = [text for text, until in self._warnings.values() if now < until]
        warnings = len(problems)
        if latest := self.current():
            problems.append(latest)
        elif inbox.dropped > dropped:
            problems.append("dropping frames to keep up")
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        message = "; ".join(problems) or ("tracking" if self.processed else "ready")
        recent = zip(*(list(self._recent) or [(0, 0, 0)]), strict=True)
        milliseconds, keypoints, matches = map(median, recent)
        values = {
            "received": inbox.received,
            "processed": self.processed,
            "detected": self._detected,
            "with_imu": self._with_imu,
            "dropped": inbox.dropped,
            "rejected": self.rejected,
            "queued": len(inbox),
            "unpaired": self.unpaired,
            "breaks": self.breaks,
            "warnings": warnings,
            "rate_hz": f"{(self.processed - processed) / max(now - then, 1e-3):.1f}",
            "processing_ms": f"{milliseconds:.2f}",
            "keypoints": round(keypoints),
            "matches": round(matches),
            "memory_mb": f"{memory_mb():.1f}",
        }
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        return DiagnosticStatus(
            level=level, name=name, message=message, hardware_id=model, values=pairs
        )
