"""An estimated path against the true one."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import rigid, rotation_angle
from superpoint_core.sources.trajectories import Trajectory

HELD_METRES, HELD_DEGREES = 0.3, 10.0
_FEWEST_POSES, _MOST_ANCHORS = 3, 1000
_JUMP = 8  # times the usual step, in time or in space
_LEAST_PAUSE = 1.0  # seconds


class _Frame(NamedTuple):
    stamp: int
    pose: Array | None
    tracked: bool
    true: Array | None


class PathStatistics:
    """`free_scale` is for one camera, which cannot know how large the world is."""

    def __init__(self, truth: Trajectory | None, free_scale: bool = False) -> None:
        self.truth, self._free_scale = truth, free_scale
        self.maps = self.corrections = 0  # as the back-end counts them
        self.frames = self.lost_frames = 0
        self._frames: list[_Frame] = []  # kept only if there is a truth

    def add(self, stamp: int, pose: Array | None, tracked: bool) -> None:
        """A frame that was not tracked may still have a pose that stands in."""
        self.frames += 1
        self.lost_frames += not tracked
        if self.truth:
            self._frames.append(_Frame(stamp, pose, tracked, self.truth.at(stamp)))

    def judge_by(self, truth: Trajectory) -> None:
        self.truth = truth
        self._frames = [frame._replace(true=truth.at(frame.stamp)) for frame in self._frames]

    @property
    def with_truth(self) -> int:
        return sum(frame.true is not None for frame in self._frames)

    @property
    def is_measured(self) -> bool:
        return len(self._judged()) >= _FEWEST_POSES

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "lost_frames": self.lost_frames,
            "maps": self.maps,
            "map_corrections": self.corrections,
        }
        if self.is_measured:
            estimated, true = _pairs(self._judged())
            summary |= trajectory_errors(self._aligned(estimated), true)
        if self.with_truth >= _FEWEST_POSES:
            summary["held"] = self._held_frames() / self.with_truth
        return summary

    def stretches(self) -> list[Trajectory]:
        """The unbroken parts of the path."""
        return unbroken([(f.stamp, f.pose if f.tracked else None) for f in self._frames])

    def true_stretches(self) -> list[Trajectory]:
        """Those of the truth at our frames, lost ones too."""
        return unbroken([(frame.stamp, frame.true) for frame in self._frames])

    def alignment(self) -> tuple[Array, float]:
        """The motion that best takes our positions, once scaled, to the truth; and that scale."""
        estimated, true = _pairs(self._judged())
        return alignment(estimated[:, :3, 3], true[:, :3, 3], self._free_scale)

    def true_positions(self) -> list[Array]:
        """Those of `true_stretches`, brought into our own frame and unit."""
        motion, scale = self.alignment()
        positions = (each.poses[:, :3, 3] - motion[:3, 3] for each in self.true_stretches())
        return [each @ motion[:3, :3] / (scale or 1) for each in positions]

    def in_plane(self) -> tuple[Array, Array]:
        """Estimated and true positions in the plane that the true ones span most; NaN at a gap."""
        estimated = with_gaps([self._aligned(each.poses)[:, :3, 3] for each in self.stretches()])
        true = with_gaps([each.poses[:, :3, 3] for each in self.true_stretches()])
        axes = np.sort(np.argsort(np.nanmax(true, axis=0) - np.nanmin(true, axis=0))[1:])
        return estimated[:, axes].T, true[:, axes].T

    def errors_over_time(self) -> tuple[Array, Array]:
        """NaN for a frame that was lost, or has no true pose."""
        errors = np.full(len(self._frames), np.nan)
        known = [f.tracked and f.pose is not None and f.true is not None for f in self._frames]
        if any(known):
            estimated, true = _pairs(list(compress(self._frames, known)))
            errors[known] = np.linalg.norm((self._aligned(estimated) - true)[:, :3, 3], axis=1)
        return np.array([frame.stamp for frame in self._frames]) / NANOSECONDS, errors

    def _judged(self) -> list[_Frame]:
        return [f for f in self._frames if f.pose is not None and f.true is not None]

    def _aligned(self, poses: Array) -> Array:
        (motion, scale), scaled = self.alignment(), poses.copy()
        scaled[:, :3, 3] *= scale
        return motion @ scaled

    def _held_frames(self) -> int:
        """The most tracked frames that aligning any one of them puts near their true poses."""
        tracked = [frame for frame in self._judged() if frame.tracked]
        if not tracked:
            return 0
        estimated, true = _pairs(tracked)
        best, least_trace = 0, 1 + 2 * np.cos(np.radians(HELD_DEGREES))
        for anchor in range(0, len(true), -(-len(true) // _MOST_ANCHORS)):
            own, wanted = (np.linalg.inv(poses[anchor]) @ poses for poses in (estimated, true))
            turned_alike = np.einsum("nij,nij->n", own[:, :3, :3], wanted[:, :3, :3]) >= least_trace
            own, wanted = own[turned_alike, :3, 3], wanted[turned_alike, :3, 3]
            if self._free_scale:
                own = own * _common_scale(own, wanted)
            best = max(best, int((np.linalg.norm(own - wanted, axis=1) <= HELD_METRES).sum()))
        return best


def _pairs(frames: list[_Frame]) -> tuple[Array, Array]:
    return np.array([frame.pose for frame in frames]), np.array([frame.true for frame in frames])


def unbroken(poses: Sequence[tuple[int, Array | None]]) -> list[Trajectory]:
    """Splits a path wherever a frame has no pose, time skips, or the position jumps."""
    known = [index for index, (_, pose) in enumerate(poses) if pose is not None]
    if not known:
        return []
    seconds = np.array([poses[index][0] for index in known]) / NANOSECONDS
    matrices = np.array([poses[index][1] for index in known])
    breaks = np.diff(known) > 1
    if len(breaks):
        periods, steps = (
            np.diff(seconds),
            np.linalg.norm(np.diff(matrices[:, :3, 3], axis=0), axis=1),
        )
        breaks |= (periods < 0) | (periods > max(_JUMP * np.median(periods), _LEAST_PAUSE))
        breaks |= steps > max(_JUMP * np.quantile(steps, 0.9), HELD_METRES)
    cuts = np.flatnonzero(breaks) + 1
    return list(map(Trajectory, np.split(seconds, cuts), np.split(matrices, cuts)))


def with_gaps(stretches: Sequence[Array]) -> Array:
    """Positions in one array, with a row of NaN after each stretch, where a plot lifts its pen."""
    gap = np.full((1, 3), np.nan)
    return np.vstack([part for stretch in stretches for part in (stretch, gap)] or [gap])


def _common_scale(own: Array, wanted: Array) -> float:
    own, wanted = (np.linalg.norm(each, axis=1) for each in (own, wanted))
    return float(np.median(wanted[own > 0] / own[own > 0])) if own.any() else 1.0


def alignment(points: Array, targets: Array, free_scale: bool) -> tuple[Array, float]:
    """The 4x4 motion that best takes the points, once scaled, to the targets; and that scale."""
    centred, centred_targets = points - points.mean(axis=0), targets - targets.mean(axis=0)
    u, _, vt = np.linalg.svd(centred_targets.T @ centred)
    turn, scale = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt, 1.0
    if free_scale and centred.any():
        scale = float((centred @ turn.T * centred_targets).sum() / np.square(centred).sum())
    return rigid(turn, targets.mean(axis=0) - scale * turn @ points.mean(axis=0)), scale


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
