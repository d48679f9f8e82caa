"""What happened in a replay: the frames that were skipped, and the warnings."""

import logging
from collections import Counter
from collections.abc import Iterable

from superpoint_core.frame import InputWarning
from superpoint_core.frontend.pipeline import Result

_LOGGED_REJECTIONS = 10
log = logging.getLogger(__name__)


class ReplayLog:
    def __init__(self) -> None:
        self.rejections: Counter[str] = Counter()
        self.warnings: dict[str, str] = {}  # the first of each kind
        self.first: Result | None = None
        self.last: Result | None = None
        self.depth_scale, self.had_depth = 0.0, False

    def reject(self, cause: str) -> None:
        if self.rejections.total() < _LOGGED_REJECTIONS:
            log.warning("skipped a frame: %s", cause)
        known = cause in self.rejections or len(self.rejections) < _LOGGED_REJECTIONS
        self.rejections[cause if known else "other causes"] += 1

    def add(self, result: Result) -> None:
        features = result.features
        if self.first is None and result.camera:
            log.info("camera: %s", result.camera.describe())
        if len(features.depth) and not self.had_depth:
            unit, baseline = result.depth_scale, features.baseline
            log.info("%s", f"depth: {unit:g} m a unit" if unit else f"baseline: {baseline:.4g} m")
        self.first, self.last = self.first or result, result
        self.had_depth |= bool(len(features.depth) and len(features.intrinsics))
        self.depth_scale = result.depth_scale or self.depth_scale
        self.warnings = dict(result.warnings) | self.warnings  # the front-end has logged them

    def warn(self, warnings: Iterable[InputWarning]) -> None:
        for kind, text in warnings:
            if kind not in self.warnings:
                self.warnings[kind] = text
                log.warning("%s", text)
