"""An estimated path against the true one."""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import rigid, rotation_angle
from superpoint_core.sources.trajectories import Trajectory

HELD_METRES, HELD_DEGREES = 0.3, 10.0
_FEWEST_POSES, _MOST_ANCHORS = 3, 1000


class PathStatistics:
    """`free_scale` is for one camera, which cannot know how large the world is."""

    def __init__(self, truth: Trajectory | None, free_scale: bool = False) -> None:
        self._truth, self._free_scale = truth, free_scale
        self.maps = self.corrections = 0  # as the back-end counts them
        self.frames = self.lost_frames = self._with_truth = 0
        self._seconds: list[float] = []
        self._poses: list[tuple[Array, Array]] = []  # estimated and true
        self._tracked: list[bool] = []

    def add(self, stamp: int, pose: Array | None, tracked: bool) -> None:
        """A frame that was not tracked may still have a pose that stands in."""
        self.frames += 1
        self.lost_frames += not tracked
        if self._truth and (true_pose := self._truth.at(stamp)) is not None:
            self._with_truth += 1
            if pose is not None:
                self._seconds.append(stamp / NANOSECONDS)
                self._poses.append((pose, true_pose))
                self._tracked.append(tracked)

    @property
    def is_measured(self) -> bool:
        return len(self._poses) >= _FEWEST_POSES

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "lost_frames": self.lost_frames,
            "maps": self.maps,
            "map_corrections": self.corrections,
        }
        if self.is_measured:
            summary |= trajectory_errors(*self._aligned())
        if self._with_truth >= _FEWEST_POSES:
            summary["held"] = self._held_frames() / self._with_truth
        return summary

    def _aligned(self) -> tuple[Array, Array]:
        estimated, true = np.array(self._poses).transpose(1, 0, 2, 3)
        motion, scale = alignment(estimated[:, :3, 3], true[:, :3, 3], self._free_scale)
        estimated[:, :3, 3] *= scale
        return motion @ estimated, true

    def _held_frames(self) -> int:
        """The most tracked frames that aligning any one of them puts near their true poses."""
        if not any(self._tracked):
            return 0
        estimated, true = np.array(self._poses)[self._tracked].transpose(1, 0, 2, 3)
        best, least_trace = 0, 1 + 2 * np.cos(np.radians(HELD_DEGREES))
        for anchor in range(0, len(true), -(-len(true) // _MOST_ANCHORS)):
            own, wanted = (np.linalg.inv(poses[anchor]) @ poses for poses in (estimated, true))
            turned_alike = np.einsum("nij,nij->n", own[:, :3, :3], wanted[:, :3, :3]) >= least_trace
            own, wanted = own[turned_alike, :3, 3], wanted[turned_alike, :3, 3]
            if self._free_scale:
                own = own * _common_scale(own, wanted)
            best = max(best, int((np.linalg.norm(own - wanted, axis=1) <= HELD_METRES).sum()))
        return best

    def in_plane(self) -> tuple[Array, Array]:
        """Estimated and true positions in the plane that the true ones span most."""
        estimated, true = (poses[:, :3, 3] for poses in self._aligned())
        axes = np.sort(np.argsort(np.ptp(true, axis=0))[1:])
        return estimated[:, axes].T, true[:, axes].T

    def errors_over_time(self) -> tuple[Array, Array]:
        estimated, true = (poses[:, :3, 3] for poses in self._aligned())
        return np.array(self._seconds), np.linalg.norm(estimated - true, axis=1)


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
