"""Odometry for stereo and RGB-D, with or without an IMU: which local map a frame is tracked in."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS, InputWarning
from superpoint_core.frontend.features import Features
from superpoint_core.imu import ImuSamples
from superpoint_core.slam import kernels
from superpoint_core.slam.camera_changes import CameraChanges
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion, Reckoning
from superpoint_core.slam.inertial import InertialFilter
from superpoint_core.slam.local_map import LocalMap
from superpoint_core.slam.observations import Observations, observations_of
from superpoint_core.slam.pose_estimation import FEWEST_INLIERS, Fix
from superpoint_core.slam.pose_prior import PosePrior
from superpoint_core.slam.rolling_shutter import RollingShutter

_USUAL_INTERVAL, _SHORTEST_INTERVAL = 1 / 30, 1 / 240  # seconds
# For so many seconds a new map must have held before it replaces one that is lost. After a crowd,
# the new one is likely to be of someone's coat.
_PATIENCE, _PATIENCE_AFTER_CROWD = 0.2, 2.0
_TIED_PATIENCE_AFTER_CROWD = 0.5  # an IMU tells a coat from the room sooner
# A map that starts from a sliver of the view is placed badly. It is tried again on the next frame.
_VAGUE, _ATTEMPTS = 0.015, 6  # the first in metres
_SOUGHT_FOR, _SOUGHT_EVERY = 30.0, 10  # seconds and frames, of a map that was replaced


@dataclass
class _Map:
    local: LocalMap
    seen_at: float  # on the odometry's own clock
    number: int = 0  # of its world
    is_tied: bool = False  # to the lost one, by the IMU
    attempt: int = 1  # at tying one


class Odometry:
    """A frame that cannot be placed changes nothing: the next is sought among the same landmarks.

    Meanwhile a new map is tried. If that takes over, the lost one is still sought for a while.
    Where an IMU has carried the pose to its start, the new map lies in the same world.
    """

    def __init__(self, binary: bool) -> None:
        kernels.library()  # so that it is ready, or fails, before the first frame
        self._binary, self._changes, self._shutter = binary, CameraChanges(), RollingShutter()
        self._inertial = InertialFilter()
        self._current: _Map | None = None
        self._trial: _Map | None = None
        self._replaced: _Map | None = None
        self._stamp: int | None = None
        self._clock = self._focal_length = 0.0
        self._frames = self._maps = self._corrections = 0
        self._takeovers = 0  # of one local map from another

    def add_imu(self, samples: ImuSamples) -> None:
        """From any thread."""
        self._inertial.add(samples)

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        start, warnings = perf_counter(), []
        self._advance_clock(stamp)
        if len(features) and (change := self._changes.before(features)):
            self.close()
            warnings.append(
                InputWarning("camera_changed", f"{change} changed, so the map is given up")
            )
        seen = observations_of(
            features, features.binary_descriptors if self._binary else features.descriptors
        )
        if self._current and seen.focal_length != self._focal_length:
            self._current.local.doubt_depth_offset(seen)
        self._focal_length = seen.focal_length
        prior = self._inertial.expect(stamp)
        estimate = self._estimate(seen, prior) if len(seen) >= FEWEST_INLIERS else CameraEstimate()
        estimate = self._inertial.completed(estimate, self._takeovers)
        return replace(
            estimate,
            maps=self._maps,
            corrections=self._corrections,
            seconds=perf_counter() - start,
            warnings=(*warnings, *estimate.warnings),
        )

    def map_points(self) -> Array:
        return self._current.local.points() if self._current else np.zeros((0, 3))

    def close(self) -> None:
        self._current = self._trial = self._replaced = None

    def _advance_clock(self, stamp: int) -> None:
        """It only advances, even where stamps stand still or jump back."""
        seconds = 0.0 if self._stamp is None else (stamp - self._stamp) / NANOSECONDS
        self._clock += max(seconds, _SHORTEST_INTERVAL) if seconds > 0 else _USUAL_INTERVAL
        self._stamp, self._frames = stamp, self._frames + 1

    def _estimate(self, seen: Observations, prior: PosePrior | None) -> CameraEstimate:
        current = self._current
        if current is None:
            first = self._started(seen, None)
            return self._adopt(first, int(seen.has_depth.sum())) if first else CameraEstimate()
        fix = self._follow(current, seen, prior) or self._recognise(current, seen, prior)
        motion = self._update(current, seen, fix) if fix else None
        if fix and motion:
            self._trial, local = None, current.local
            self._inertial.update(
                local.world_from_camera, local.covariance, motion.drift, fix.is_fused
            )
        if found := self._find_replaced(seen, is_lost=fix is None):
            return self._taken_over(motion or _motion_over(self._inertial.bridge()), found.inliers)
        return self._placed(motion, fix.inliers) if fix else self._try_new_map(current, seen)

    def _find_replaced(self, seen: Observations, is_lost: bool) -> Fix | None:
        replaced = self._replaced
        if replaced and self._clock - replaced.seen_at > _SOUGHT_FOR:
            replaced = self._replaced = None
        is_due = is_lost or self._frames % _SOUGHT_EVERY == 0
        fix = self._recognise(replaced, seen, None) if replaced and is_due else None
        if replaced and fix:
            self._update(replaced, seen, fix)
            self._current, self._trial, self._replaced = replaced, None, None
            self._corrections += 1
        return fix

    def _try_new_map(self, lost: _Map, seen: Observations) -> CameraEstimate:
        trial = self._trial
        fix = self._follow(trial, seen, None) if trial else None
        if not (trial and fix):
            self._trial = self._started(seen, lost) or trial
            return CameraEstimate()
        local, patience, drift = trial.local, _PATIENCE, self._update(trial, seen, fix).drift
        if trial.is_tied:
            trial.is_tied = self._inertial.follow_trial(
                local.world_from_camera, local.covariance, drift, lost.local.was_crowded
            )
            is_vague = local.covariance[:3, :3].trace() > _VAGUE**2
            is_of_a_coat = lost.local.was_crowded and not trial.is_tied
            if is_of_a_coat or ((is_vague or not trial.is_tied) and trial.attempt < _ATTEMPTS):
                self._trial = self._started(seen, lost, trial.attempt + 1)
                return CameraEstimate()
        if lost.local.is_crowded:
            patience = _TIED_PATIENCE_AFTER_CROWD if trial.is_tied else _PATIENCE_AFTER_CROWD
        if local.tracked_seconds < patience:
            return CameraEstimate()
        kept = filter(None, (self._replaced, lost))
        self._replaced = max(kept, key=lambda each: each.local.tracked_seconds)
        if not trial.is_tied:
            return self._adopt(trial, fix.inliers)
        move, motion = self._inertial.adopt_trial(local.world_from_camera)
        local.move(move)
        self._current, self._trial, trial.number = trial, None, lost.number
        self._takeovers += 1
        return self._placed(motion, fix.inliers)

    def _started(self, seen: Observations, lost: _Map | None, attempt: int = 1) -> _Map | None:
        if np.count_nonzero(seen.has_depth) < FEWEST_INLIERS:
            return None
        if not (lost and (bridge := self._inertial.bridge())):
            return _Map(LocalMap(seen, self._shutter, np.eye(4)), self._clock)
        pose = lost.local.world_from_camera @ bridge.start_from_camera
        local = LocalMap(seen, self._shutter, pose)
        self._inertial.start_trial(pose, local.covariance)
        return _Map(local, self._clock, is_tied=True, attempt=attempt)

    def _adopt(self, new: _Map, inliers: int) -> CameraEstimate:
        self._maps += 1
        self._current, self._trial, new.number = new, None, self._maps
        return self._taken_over(None, inliers)

    def _taken_over(self, motion: Motion | None, inliers: int) -> CameraEstimate:
        assert self._current
        self._takeovers += 1
        self._inertial.place(self._current.local.world_from_camera, self._current.local.covariance)
        return self._placed(motion, inliers)

    def _follow(self, chosen: _Map, seen: Observations, prior: PosePrior | None) -> Fix | None:
        return chosen.local.follow(seen, self._clock - chosen.seen_at, prior)

    def _recognise(self, chosen: _Map, seen: Observations, prior: PosePrior | None) -> Fix | None:
        return chosen.local.recognise(seen, self._clock - chosen.seen_at, prior)

    def _update(self, chosen: _Map, seen: Observations, fix: Fix) -> Motion:
        seconds, chosen.seen_at = self._clock - chosen.seen_at, self._clock
        return chosen.local.update(seen, fix, seconds)

    def _placed(self, motion: Motion | None, inliers: int) -> CameraEstimate:
        assert self._current
        pose = self._current.local.world_from_camera
        return CameraEstimate(pose, motion, self._current.number, inliers=inliers)


def _motion_over(bridge: Reckoning | None) -> Motion | None:
    if bridge is None:
        return None
    return Motion(bridge.start_from_camera, bridge.covariance, bridge.covariance)
