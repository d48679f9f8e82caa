"""What a run of the front-end amounts to: statistics, and errors against ground truth."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.odometry import Odometry
from superpoint_core.evaluation import metrics
from superpoint_core.evaluation.report import Plot, Report, Table
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.pipeline import Result
from superpoint_core.geometry.poses import rotation_angle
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
    def __init__(self, truth: Trajectory | None, odometry: Odometry | None) -> None:
        self._truth, self._odometry = truth, odometry
        self.frames = self.lost_frames = 0
        self.pose = np.eye(4)
        self.breaks: Counter[str] = Counter()
        self.track_ages = np.zeros(101, np.int64)
        self._values: dict[str, Distribution] = defaultdict(Distribution)
        self._previous: Features | None = None
        self._near_line = self._judged = 0
        self._poses: list[tuple[Array, Array]] = []  # estimated and true

    def add(self, result: Result) -> None:
        features, values = result.features, self._values
        self.frames += 1
        values["keypoints"].add(len(features))
        values["coverage"].add(_coverage(features))
        values["latency_ms"].add(result.seconds["total"] * 1000)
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
        if self._odometry is not None:
            self.pose, tracked = self._odometry.update(features)
            self.lost_frames += not tracked
            if self._truth and (true_pose := self._truth.at(result.stamp)) is not None:
                self._poses.append((self.pose, true_pose))

    def _judge_matches(self, result: Result) -> None:
        features, matches, previous = result.features, result.matches, self._previous
        if not self._truth or not len(features.intrinsics) or previous is None:
            return
        before, now = self._truth.at(result.previous_stamp), self._truth.at(result.stamp)
        if before is None or now is None:
            return
        motion = np.linalg.inv(now) @ before
        if np.linalg.norm(motion[:3, 3]) >= _MIN_BASELINE:
            start = previous.pinhole_keypoints[matches.previous_indices]
            end = features.pinhole_keypoints[matches.indices]
            distances = metrics.epipolar_distances(start, end, motion, features.intrinsics)
            self._near_line += int((distances <= _EPIPOLAR_PIXELS).sum())
            self._judged += len(distances)

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"frames": self.frames, "breaks": dict(self.breaks)}
        summary |= {f"median_{name}": values.quantile(0.5) for name, values in self._values.items()}
        summary["p99_latency_ms"] = self._values["latency_ms"].quantile(0.99)
        # Every track has exactly one keypoint of age zero.
        summary["mean_track_length"] = self.track_ages.sum() / max(self.track_ages[0], 1)
        if self._judged:
            summary["matches_within_4px_of_epipolar_line"] = self._near_line / self._judged
        if self._odometry is not None:
            summary["lost_frames"] = self.lost_frames
        if len(self._poses) >= 3:
            summary |= trajectory_errors(*self._aligned())
        return summary

    def _aligned(self) -> tuple[Array, Array]:
        estimated, true = np.array(self._poses).transpose(1, 0, 2, 3)
        return rigid_alignment(estimated[:, :3, 3], true[:, :3, 3]) @ estimated, true

    def paths(self) -> tuple[Array, Array] | None:
        """Estimated and true positions in the plane that the true ones span most."""
        if len(self._poses) < 3:
            return None
        estimated, true = (poses[:, :3, 3] for poses in self._aligned())
        axes = np.sort(np.argsort(np.ptp(true, axis=0))[1:])
        return estimated[:, axes].T, true[:, axes].T


def _coverage(features: Features) -> float:
    """Share of an 8x8 grid's cells that hold a keypoint."""
    cells = ((features.keypoints + 0.5) / features.image_size * _COVERAGE_CELLS).astype(int)
    return len(np.unique(cells @ (1, _COVERAGE_CELLS + 1))) / _COVERAGE_CELLS**2


def rigid_alignment(points: Array, targets: Array) -> Array:
    """The 4x4 rotation and translation, without scale, that best takes points to targets."""
    u, _, vt = np.linalg.svd((targets - targets.mean(axis=0)).T @ (points - points.mean(axis=0)))
    alignment = np.eye(4)
    alignment[:3, :3] = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    alignment[:3, 3] = targets.mean(axis=0) - alignment[:3, :3] @ points.mean(axis=0)
    return alignment


def trajectory_errors(aligned: Array, true: Array) -> dict[str, float]:
    """Root mean squares: of position, and of the motion from each frame to the next."""
    steps, true_steps = (np.linalg.inv(poses[:-1]) @ poses[1:] for poses in (aligned, true))
    drift = np.linalg.inv(true_steps) @ steps
    errors = {
        "ate_m": np.linalg.norm(aligned[:, :3, 3] - true[:, :3, 3], axis=1),
        "rpe_m": np.linalg.norm(drift[:, :3, 3], axis=1),
        "rpe_degrees": np.degrees([rotation_angle(step[:3, :3]) for step in drift]),
    }
    return {name: float(np.sqrt(np.mean(values**2))) for name, values in errors.items()}


def replay_report(source: str, runs: dict[str, RunStatistics]) -> Report:
    summaries = {name: run.summary() for name, run in runs.items()}
    keys = [key for key in next(iter(summaries.values())) if key != "breaks"]
    rows = [[key.replace("_", " "), *(s.get(key) for s in summaries.values())] for key in keys]
    lengths = {
        name: (np.arange(1, 101), run.track_ages[:100] / max(run.track_ages[0], 1))
        for name, run in runs.items()
    }
    plots = [Plot("Track lengths", "frames", "share of tracks at least this long", lengths)]
    curves = {}
    for name, run in runs.items():
        if paths := run.paths():
            curves["ground truth"], curves[name] = tuple(paths[1]), tuple(paths[0])
    if curves:
        plots.insert(0, Plot("Trajectory, rigidly aligned", "m", "m", curves, equal_axes=True))
    protocol = ["Every column used the same tracker, depth code and odometry."] * (len(runs) > 1)
    table = Table("Summary", ["", *runs], rows)
    return Report(f"Replay of {source}", protocol, {"results": summaries}, [table], plots)
