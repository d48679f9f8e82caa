"""The landmarks around the camera, each with a Kalman filter of its own, and the camera's state."""

from math import hypot

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, orthonormalised, vector_of
from superpoint_core.slam import kernels
from superpoint_core.slam.camera_estimate import Motion
from superpoint_core.slam.landmarks import Landmarks
from superpoint_core.slam.observations import NO_TRACK, Observations
from superpoint_core.slam.pose_estimation import FEWEST_INLIERS, Expectation, Fix, estimate_pose
from superpoint_core.slam.pose_prior import PosePrior
from superpoint_core.slam.rolling_shutter import RollingShutter

_FIRST_PIXEL_NOISE, _FIRST_DISPARITY_NOISE = 0.4, 0.15
_TRACK_MEMORY = 30  # frames; the most that a track may skip
_FEWEST_TO_RECOGNISE = 40  # inliers, where neither tracks nor the last frame lead to the pose
_NEW_SHARE = 0.2  # of the points with depth, from which on they become landmarks
_WELL_TRACKED = 0.5  # share of the observations
_CROWDED_SHARE = 0.3  # of the matches that move
_CROWD_MEMORY = 0.5  # seconds
_LEAST_TRUSTED_SHARE, _MOST_NOISE_RISE = 0.2, 2.0
# In seconds: a landmark's trust stops growing; one that moved starts again, and is on probation.
_FULL_TRUST, _RESTART_AFTER, _PROBATION = 0.6, 0.7, 0.5
_LONGEST_CREDIT = 0.25  # that one frame gives
_FARTHEST_SHOWN = 200.0  # metres
_INDEPENDENT_SHARE = 0.6  # of two frames' errors; the rest is common to both, and cancels
# What residuals cannot show: the calibration's error of scale, and the drift that it leaves.
_SCALE_SIGMA = 0.01
_DRIFT_OF_A_METRE, _DRIFT_OF_A_RADIAN = 0.015, 0.01  # metres and radians


class LocalMap:
    """It starts from one frame, at a pose that is given."""

    def __init__(
        self, seen: Observations, shutter: RollingShutter, world_from_camera: Array
    ) -> None:
        self._landmarks, self._shutter = Landmarks(seen.descriptors), shutter
        self._frame = 0
        self._state = state = np.zeros((), kernels.FRAME_STATE)
        state["camera_from_world"], self._step = inverse(world_from_camera), np.eye(4)
        state["pixel_noise"], state["disparity_noise"] = _FIRST_PIXEL_NOISE, _FIRST_DISPARITY_NOISE
        self.doubt_depth_offset(seen)
        self._add_landmarks(seen, np.flatnonzero(seen.has_depth))
        self.tracked_seconds = 0.0
        self.is_crowded = False  # much of what the last frame saw was moving
        self._crowded_at = -np.inf

    @property
    def world_from_camera(self) -> Array:
        return inverse(self._state["camera_from_world"])

    @property
    def covariance(self) -> Array:
        """Of that pose, among the landmarks."""
        return self._state["covariance"][:6, :6]

    @property
    def was_crowded(self) -> bool:
        """Of late. After a frame without a pose, a crowd is not matched, and so is not noticed."""
        return self.tracked_seconds - self._crowded_at < _CROWD_MEMORY

    def points(self) -> Array:
        """(N, 3) in its world, without those that moved."""
        records, origin = self._landmarks.records, self._state.copy()
        origin["camera_from_world"] = np.eye(4)
        points = kernels.transform_landmarks(records, origin)
        stand = (records["moving_for"] == 0) & (records["trust"] >= 0)
        shown = points[stand & (points[:, 3] > 1 / _FARTHEST_SHOWN)]
        return shown[:, :3] / shown[:, 3:]

    def move(self, new_from_old: Array) -> None:
        anchors = self._landmarks.records["world_from_anchor"]
        anchors[:] = new_from_old @ anchors
        self._state["camera_from_world"] = self._state["camera_from_world"] @ inverse(new_from_old)

    def doubt_depth_offset(self, seen: Observations) -> None:
        self._state["covariance"][kernels.OFFSET, kernels.OFFSET] = seen.offset_sigma**2

    def follow(self, seen: Observations, seconds: float, prior: PosePrior | None) -> Fix | None:
        """Finds a frame from the last one, which was so many `seconds` before. Changes nothing."""
        tracked = self._landmarks.match_tracks(seen, self._frame - _TRACK_MEMORY)
        # Without the network there are no new descriptors to try.
        tracks_suffice = len(tracked) > _WELL_TRACKED * len(seen) and not self.was_crowded
        if tracks_suffice and not seen.is_detected:
            expected = self._expectation(seconds, prior)
            fix = estimate_pose(self._landmarks, seen, tracked.copy(), None, expected)
            if fix and fix.inliers > _WELL_TRACKED * len(seen):
                return fix
        # The front-end keeps the tracks of one motion, which may not be the room's.
        candidates = self._landmarks.match_anywhere(seen, tracked, self._frame)
        return self._fix_from(seen, candidates, tracked, seconds, prior)

    def recognise(self, seen: Observations, seconds: float, prior: PosePrior | None) -> Fix | None:
        """Finds a frame anywhere in the map. Changes nothing."""
        none = np.zeros(0, kernels.MATCH)
        candidates = self._landmarks.match_anywhere(seen, none, 0)
        fix = self._fix_from(seen, candidates, none, seconds, prior)
        return fix if fix and fix.inliers >= min(_FEWEST_TO_RECOGNISE, len(seen) / 2) else None

    def update(self, seen: Observations, fix: Fix, seconds: float) -> Motion:
        """Moves on to the frame of the `fix`."""
        before, self._state = self._state, fix.state
        self._frame, self.tracked_seconds = self._frame + 1, self.tracked_seconds + seconds
        self._step = fix.state["camera_from_world"] @ inverse(before["camera_from_world"])
        self._shutter.learn(vector_of(self._step)[3:], seconds, fix.state)
        self.is_crowded = int(np.count_nonzero(fix.are_moving)) > _CROWDED_SHARE * len(fix.matches)
        self._crowded_at = self.tracked_seconds if self.is_crowded else self._crowded_at
        motion = self._motion(before, fix)
        self._update_landmarks(seen, fix, min(seconds, _LONGEST_CREDIT))
        return motion

    def _expectation(self, seconds: float, prior: PosePrior | None) -> Expectation:
        if prior:
            guess = inverse(prior.world_from_camera)
        else:
            guess = orthonormalised(self._step @ self._state["camera_from_world"])
        return Expectation(self._state, guess, self._shutter, seconds, prior)

    def _fix_from(
        self,
        seen: Observations,
        candidates: Array,
        tracked: Array,
        seconds: float,
        prior: PosePrior | None,
    ) -> Fix | None:
        if prior and (fix := self._fix_by_imu(seen, candidates, tracked, seconds, prior)):
            return fix
        expected = self._expectation(seconds, None)
        fix = estimate_pose(self._landmarks, seen, candidates, tracked, expected)
        is_crowded = self.was_crowded if prior else self.is_crowded
        if not (fix and is_crowded and self.tracked_seconds > _FULL_TRUST):
            return fix
        # What moved may now fill the view, and would agree with itself.
        used = fix.matches["landmark"][fix.are_inliers]
        stood = self._landmarks.records["trust"][used] > 0
        if prior:  # only the room may overrule the IMU
            stood &= self._is_of_the_room(fix)
            stood &= self._landmarks.records["moving_for"][used] == 0
        return fix if stood.sum() >= max(FEWEST_INLIERS, len(used) / 2 if prior else 0) else None

    def _fix_by_imu(
        self,
        seen: Observations,
        candidates: Array,
        tracked: Array,
        seconds: float,
        prior: PosePrior,
    ) -> Fix | None:
        expected = self._expectation(seconds, prior)
        fix = estimate_pose(self._landmarks, seen, candidates, tracked, expected)
        if not self.was_crowded or (fix and self._is_of_the_room(fix)):
            return fix
        # The room shows only through gaps, and no part of it for two frames in a row.
        in_view = self._landmarks.match_in_view(seen, tracked, expected.imu_prior)
        in_view = in_view[self._landmarks.records["trust"][in_view["landmark"]] > 0]
        fix = estimate_pose(self._landmarks, seen, in_view, tracked, expected)
        return fix if fix and self._is_of_the_room(fix) else None

    def _is_of_the_room(self, fix: Fix) -> bool:
        """In a crowd, where an IMU's pose is better than a doubtful one."""
        trust = self._landmarks.records["trust"][fix.matches["landmark"][fix.are_inliers]]
        if np.count_nonzero(trust > 0) < max(FEWEST_INLIERS, _LEAST_TRUSTED_SHARE * len(trust)):
            return False
        # Where few points stand, a sudden rise of the noise means that movers got into the fit.
        limit = max(_MOST_NOISE_RISE * self._state["pixel_noise"], _FIRST_PIXEL_NOISE)
        return bool(fix.inliers > len(fix.matches) / 2 or fix.state["pixel_noise"] < limit)

    def _motion(self, before: Array, fix: Fix) -> Motion:
        previous_from_camera = inverse(self._step)
        step, own = vector_of(previous_from_camera), fix.state["covariance"][:6, :6]
        covariance = _INDEPENDENT_SHARE * (own + before["covariance"][:6, :6])
        covariance += step[:, None] * step * _SCALE_SIGMA**2
        # A landmark that was seen n times takes on one nth of this frame's error, and keeps it.
        sightings = self._landmarks.records["sightings"][fix.matches["landmark"][fix.are_inliers]]
        metres, radians = hypot(*step[:3].tolist()), hypot(*step[3:].tolist())
        drift = own * ((1 / sightings).sum() / len(sightings))
        walks = _DRIFT_OF_A_METRE**2 * metres, _DRIFT_OF_A_RADIAN**2 * radians
        drift.flat[::7] += [walks[0]] * 3 + [walks[1]] * 3
        return Motion(previous_from_camera, covariance, drift)

    def _update_landmarks(self, seen: Observations, fix: Fix, seconds: float) -> None:
        records, matches, fit = self._landmarks.records, fix.matches, fix.are_fitting
        standing = matches.compress(fit & ~fix.are_moving)
        credit = seconds, _FULL_TRUST
        kernels.call("update_landmarks", records, seen.records, standing, fix.state, *credit)
        if len(moved := matches.compress(~fit & fix.are_moving)):
            self._note_moved(seen, moved, seconds)
        # A lone outlier is a wrong match, or a track that has slipped.
        kept = fit | fix.are_moving
        records["track_id"][matches["landmark"][~kept]] = NO_TRACK
        matches = matches.compress(kept)
        self._landmarks.note_seen(seen, matches, self._frame, seen.is_detected)
        is_new = seen.has_depth.copy()
        is_new[matches["observation"]] = False
        if np.count_nonzero(is_new) > _NEW_SHARE * np.count_nonzero(seen.has_depth):
            self._add_landmarks(seen, np.flatnonzero(is_new))

    def _note_moved(self, seen: Observations, moved: Array, seconds: float) -> None:
        """They stay where they were, and so go on showing their neighbours up.

        After a while they start again, since they may have come to rest.
        """
        records = self._landmarks.records
        records["moving_for"][moved["landmark"]] += seconds
        is_due = records["moving_for"][moved["landmark"]] > _RESTART_AFTER
        again = moved[is_due & seen.has_depth[moved["observation"]]]
        kernels.call("start_landmarks", records, seen.records, again, self._state)
        records["trust"][again["landmark"]] = -_PROBATION

    def _add_landmarks(self, seen: Observations, chosen: Array) -> None:
        rows = self._landmarks.make_room(len(chosen), self._frame)
        new = kernels.matches_of(rows, chosen[: len(rows)])
        kernels.call("start_landmarks", self._landmarks.records, seen.records, new, self._state)
        self._landmarks.note_seen(seen, new, self._frame, True)
