"""What a run of the front-end amounts to: statistics, and errors against ground truth."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.pipeline import Result
from superpoint_core.sources.trajectories import Trajectory

_COVERAGE_CELLS = 8
_EPIPOLAR_PIXELS = 4.0
_MIN_BASELINE = 0.01  # metres; below this the true epipolar lines are mostly ground-truth noise


class Distribution:
    """Quantiles in constant memory, from a histogram of values rounded to three figures."""

    def __init__(self) -> None:
        self.counts: Counter[float] = Counter()

    def add(self, value: float) -> None:
        self.counts[float(f"{value:.3g}")] += 1

    def quantile(self, share: float) -> float:
        if not self.counts:
            return float("nan")
        values, counts = zip(*sorted(self.counts.items()), strict=True)
        return float(values[np.searchsorted(np.cumsum(counts), share * sum(counts))])


class RunStatistics:
    def __init__(
        self,
        truth: Trajectory | None,
        path: PathStatistics | None = None,
        base_from_camera: Array | None = None,
    ) -> None:
        """With `base_from_camera`, the truth is the base's."""
        self._mount = np.eye(4) if base_from_camera is None else base_from_camera
        self._truth, self.path = truth, path
        self.frames = self.with_truth = 0
        self.breaks: Counter[str] = Counter()
        self.track_ages = np.zeros(101, np.int64)
        self._values: dict[str, Distribution] = defaultdict(Distribution)
        self._previous: Features | None = None
        self._near_line = self._judged = 0

    def add(self, result: Result) -> None:
        features, values = result.features, self._values
        self.frames += 1
        values["keypoints"].add(len(features))
        values["coverage"].add(_coverage(features))
        if result.seconds:  # recorded features have no times
            if self.frames == 2:  # the first frame paid for warming up
                del values["latency_ms"]
            values["latency_ms"].add(result.seconds["total"] * 1000)
        self.with_truth += bool(self._truth and self._truth.at(result.stamp) is not None)
        self.track_ages += np.bincount(features.track_ages.clip(max=100), minlength=101)
        if len(features.depth):
            values["keypoints_with_depth"].add(int((features.depth > 0).sum()))
        if result.break_reason:
            self.breaks[result.break_reason] += 1
        if not result.starts_afresh:
            values["matches"].add(len(result.matches))
            values["inlier_rate"].add(len(result.matches) / max(result.matches.candidates, 1))
            self._judge_matches(result)
        self._previous = features

    def add_estimate(self, result: Result, estimate: Estimate, pose: Array | None) -> None:
        """`pose` is the camera's, or one that stands in for a lost frame's."""
        assert self.path
        self.add_slam_time(result.seconds.get("total", 0) + estimate.seconds)
        self.path.maps, self.path.corrections = estimate.maps, estimate.corrections
        self.path.add(result.stamp, pose, estimate.pose is not None and estimate.in_map)

    def judge_by(self, truth: Trajectory) -> None:
        """The truth has proved to need a correction. The matches are gone, and cannot be judged."""
        self._near_line = self._judged = 0
        if self.path:
            self.path.judge_by(truth)
            self.with_truth = self.path.with_truth

    def add_slam_time(self, seconds: float) -> None:
        self._values["slam_ms"].add(seconds * 1000)

    def _judge_matches(self, result: Result) -> None:
        features, matches, previous = result.features, result.matches, self._previous
        if not self._truth or not len(features.intrinsics) or previous is None:
            return
        before, now = self._truth.at(result.previous_stamp), self._truth.at(result.stamp)
        if before is None or now is None:
            return
        motion = np.linalg.inv(now @ self._mount) @ before @ self._mount
        if np.linalg.norm(motion[:3, 3]) >= _MIN_BASELINE:
            start = previous.pinhole_keypoints[matches.previous_indices]
            end = features.pinhole_keypoints[matches.indices]
            distances = metrics.epipolar_distances(start, end, motion, features.intrinsics)
            self._near_line += int((distances <= _EPIPOLAR_PIXELS).sum())
            self._judged += len(distances)

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"frames": self.frames, "breaks": dict(self.breaks)}
        summary |= {f"median_{name}": values.quantile(0.5) for name, values in self._values.items()}
        if "latency_ms" in self._values:  # else no front-end of ours ran
            summary["p99_latency_ms"] = self._values["latency_ms"].quantile(0.99)
            # Every track has exactly one keypoint of age zero.
            summary["mean_track_length"] = self.track_ages.sum() / max(self.track_ages[0], 1)
        if self._judged:
            summary["matches_within_4px_of_epipolar_line"] = self._near_line / self._judged
        return summary | (self.path.summary() if self.path else {})


def _coverage(features: Features) -> float:
    """Share of an 8x8 grid's cells that hold a keypoint."""
    cells = ((features.keypoints + 0.5) / features.image_size * _COVERAGE_CELLS).astype(int)
    return len(np.unique(cells @ (1, _COVERAGE_CELLS + 1))) / _COVERAGE_CELLS**2
