"""Keeps a camera's pose in a stored map, which it never changes.

The state is the pose in `map`. Odometry, where the camera has depth, predicts it; a registration
against the keyframes is a measurement of it, taken by a Kalman update.
"""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.poses import inverse, orthonormalised, pose_from_vector, vector_of
from superpoint_core.imu import ImuSamples
from superpoint_core.models.weights import space_of
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion
from superpoint_core.slam.dead_reckoning import Leg, carried
from superpoint_core.slam.keyframes import Keyframes, step_of, steps_between
from superpoint_core.slam.map_file import StoredMap, require_same_weights
from superpoint_core.slam.odometry import Odometry
from superpoint_core.slam.place_search import PlaceSearch, Sighting
from superpoint_core.slam.relocalisation import Relocaliser
from superpoint_core.slam.views import view_of

_FEWEST_POINTS = 30
_DUE_STEPS, _DUE_FRAMES = 0.5, 15  # between two registrations, while odometry carries the pose
_AGREEING_STEPS, _GATE_CHI2 = 0.5, 30.0
_UNMEASURED_STEPS = 3.0  # that a camera without odometry may move from frame to frame
_SURELY_SEEN_STEPS = 1.0  # a keyframe this near should be recognised
_MOST_MISSED_STEPS = 6.0  # of travel past keyframes that are not recognised
_MOST_BLIND_FRAMES = 30  # for which the last pose is still where to look first
_UNMEASURED_STEP = np.diag(np.repeat([0.02, 0.01], 3) ** 2)  # of a frame, by another sensor
_IN_OTHER_PIECE = InputWarning(
    "map_piece",
    "this part of the map was never joined to its first part, so that poses here and there need "
    "not fit together: extend the map by a walk from one to the other",
)
_NOT_RECOGNISED = InputWarning(
    "not_recognised",
    "the camera does not see what the map has here, so it is being sought again",
)
_IMU_WITHOUT_DEPTH = InputWarning(
    "imu_unused",
    "without depth there is no odometry for the IMU to aid: the poses come from the map alone",
)


@dataclass(frozen=True, eq=False)
class _Belief:
    measured: Array  # map_from_camera, at the last Kalman update
    measured_covariance: Array
    keyframe: int  # that was seen there
    leg: Leg

    def pose(self) -> Array:
        return self.measured @ self.leg.start_from_camera

    def covariance(self) -> Array:
        return carried(self.measured_covariance, self.leg.start_from_camera) + self.leg.covariance()

    def updated(self, sighting: Sighting) -> "_Belief":
        """A keyframe's error is the same each time, so the result is no surer than one sighting."""
        pose, covariance, noise = self.pose(), self.covariance(), sighting.found.covariance
        gain = covariance @ np.linalg.inv(covariance + noise)
        change = gain @ vector_of(inverse(pose) @ sighting.pose)
        pose = orthonormalised(pose @ pose_from_vector(change))
        is_surer = np.trace(noise) < np.trace(covariance)
        return _Belief(pose, noise if is_surer else covariance, sighting.keyframe, Leg())

    def admits(self, sighting: Sighting) -> bool:
        if sighting.steps_from(self.pose()) < _AGREEING_STEPS:
            return True
        error = vector_of(inverse(self.pose()) @ sighting.pose)
        chi2 = error @ np.linalg.solve(self.covariance() + sighting.found.covariance, error)
        return bool(chi2 < _GATE_CHI2) and sighting.found.evidence > 0


def _belief_of(sighting: Sighting) -> _Belief:
    return _Belief(sighting.pose, sighting.found.covariance, sighting.keyframe, Leg())


class Localiser:
    def __init__(self, binary: bool, stored: StoredMap) -> None:
        self._odometry, self._map = Odometry(binary), stored
        self._keyframes = Keyframes(space_of(stored.weights_id), stored.contents)
        self._relocaliser = Relocaliser()
        self._belief: _Belief | None = None
        self._expected: Array | None = None
        self._is_carried = False  # odometry has measured every step since the last sighting
        self._is_ahead = False  # of the odometry, whose next motion starts at an earlier frame
        self._last_sighting: Sighting | None = None  # of the last frame that had a pose
        self._missed_steps = 0.0
        self._looked_from = np.eye(4)
        self._frames_since_look = self._blind_frames = self._corrections = self._maps = 0
        self._was_found = False

    def add_imu(self, samples: ImuSamples) -> None:
        self._odometry.add_imu(samples)

    def hint_pose(self, map_from_camera: Array) -> None:
        self._relocaliser.hint(map_from_camera)

    def expect_pose(self, map_from_camera: Array) -> None:
        self._expected = map_from_camera

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        start = perf_counter()
        if len(features):
            require_same_weights(self._map.weights_id, features.weights_id, "the map")
        odometry = self._odometry.track(stamp, features)
        if self._is_ahead and (odometry.motion or odometry.inertial):
            odometry = replace(odometry, motion=None, inertial=None)
        before = self._belief
        self._predict(odometry)
        sighting, has_jumped = self._measure(features, odometry)
        estimate = self._estimate(odometry, sighting, has_jumped)
        self._corrections += has_jumped and self._was_found
        self._was_found |= self._belief is not None
        self._maps = max(self._maps, odometry.maps, self._was_found)
        warnings = odometry.warnings + (_NOT_RECOGNISED,) * bool(before and not self._belief)
        if odometry.imu and len(features) and not len(features.depth):
            warnings += (_IMU_WITHOUT_DEPTH,)
        return replace(
            estimate,
            maps=self._maps,
            corrections=self._corrections,
            warnings=warnings + (_IN_OTHER_PIECE,) * self._is_in_other_piece(),
            seconds=perf_counter() - start,
        )

    def map_points(self) -> Array:
        """In `map`, also while the camera is sought: people point at them to give a hint."""
        return self._keyframes.points(self._map.nodes["pose"])

    def close(self) -> None:
        self._odometry.close()

    def _predict(self, odometry: CameraEstimate) -> None:
        belief, motion = self._belief, odometry.motion
        self._relocaliser.move(motion.previous_from_camera if motion else None)
        if belief and motion:
            leg = belief.leg.then(motion.previous_from_camera, motion.drift)
            self._belief = replace(belief, leg=leg)
        elif odometry.world_from_camera is not None or not odometry.maps:
            self._is_carried = False

    def _measure(
        self, features: Features, odometry: CameraEstimate
    ) -> tuple[Sighting | None, bool]:
        """Also says whether the pose has jumped to the sighting."""
        belief, expected, self._expected = self._belief, self._expected, None
        is_carried = self._is_carried and odometry.motion is not None
        self._frames_since_look += 1
        if belief and is_carried and not self._is_due(belief, features):
            return None, False
        if not belief and not self._relocaliser.is_due(features):
            return None, False
        view = view_of(features)
        search = PlaceSearch(view, self._keyframes, self._map.nodes)
        can_see, self._frames_since_look = len(view) >= _FEWEST_POINTS, 0
        if belief and can_see and not self._relocaliser.has_hint:
            guess = belief.pose() if is_carried or expected is None else expected
            sighting = search.near(guess)
            if sighting and is_carried and belief.admits(sighting := search.refined(sighting)):
                return self._take(belief.updated(sighting), sighting), False
            if sighting and not is_carried and self._is_reachable(sighting, guess):
                return self._take(_belief_of(sighting := search.refined(sighting)), sighting), False
        if can_see and (sighting := self._relocaliser.look(search, features.track_ids)):
            return self._take(_belief_of(sighting), sighting), True
        if belief:
            self._miss(belief, odometry, expected, can_see)
        return None, False

    def _is_due(self, belief: _Belief, features: Features) -> bool:
        if self._relocaliser.has_hint or self._relocaliser.has_candidates:
            return True
        step = self._keyframes.step(belief.keyframe)
        has_moved = steps_between(belief.pose(), self._looked_from, step) >= _DUE_STEPS
        return features.is_detected and bool(has_moved or self._frames_since_look >= _DUE_FRAMES)

    def _is_reachable(self, sighting: Sighting, guess: Array) -> bool:
        """With no odometry to confirm it, a poor sighting must at least be close."""
        steps = sighting.steps_from(guess)
        is_good = sighting.found.evidence > 0
        return steps < _UNMEASURED_STEPS if is_good else steps < 1 and not self._blind_frames

    def _take(self, belief: _Belief, sighting: Sighting) -> Sighting:
        self._belief, self._looked_from, self._is_carried = belief, belief.pose(), True
        self._missed_steps, self._blind_frames = 0.0, 0
        self._relocaliser.forget()
        return sighting

    def _miss(
        self, belief: _Belief, odometry: CameraEstimate, expected: Array | None, can_see: bool
    ) -> None:
        pose = belief.pose() if self._is_carried or expected is None else expected
        nearest = self._keyframes.nearest(self._map.nodes, pose, self._keyframes.are_kept)
        should_see = can_see and any(steps < _SURELY_SEEN_STEPS for _, steps in nearest)
        moved = float(steps_between(pose, self._looked_from, step_of(0)))
        self._missed_steps += should_see * min(moved, 1.0)
        self._looked_from = pose
        is_lost = self._missed_steps > _MOST_MISSED_STEPS
        if not self._is_carried and expected is not None:  # the wheels have bridged the gap
            step = inverse(belief.pose()) @ expected
            self._belief = replace(belief, leg=belief.leg.then(step, _UNMEASURED_STEP))
            if odometry.world_from_camera is not None:
                self._is_carried, is_lost = True, is_lost or should_see
        elif not self._is_carried:
            self._blind_frames += 1
            is_lost |= odometry.world_from_camera is not None
            is_lost |= self._blind_frames > _MOST_BLIND_FRAMES
        if is_lost:
            self._belief = None

    def _estimate(
        self, odometry: CameraEstimate, sighting: Sighting | None, has_jumped: bool
    ) -> CameraEstimate:
        belief, sees = self._belief, odometry.world_from_camera is not None
        if sees or sighting:
            self._is_ahead = not sees and odometry.maps > 0
            last, self._last_sighting = self._last_sighting, sighting
            if sighting and last and not (odometry.motion or has_jumped):
                step = inverse(last.pose) @ sighting.pose
                noise = carried(last.found.covariance, step) + sighting.found.covariance
                odometry = replace(odometry, motion=Motion(step, noise, np.zeros((6, 6))))
        if belief is None:
            return replace(odometry, stored_map="sought")
        estimate = replace(odometry, world=0, stored_map="found", is_level=self._map.is_level)
        if not (sees or sighting):
            return estimate
        return replace(
            estimate,
            world_from_camera=belief.pose(),
            covariance=belief.covariance(),
            inliers=sighting.found.inliers if sighting and not sees else odometry.inliers,
            inertial=odometry.inertial if sees else None,
        )

    def _is_in_other_piece(self) -> bool:
        pieces = self._map.nodes["piece"]
        belief, nodes = self._belief, self._keyframes.nodes
        return belief is not None and bool(pieces[nodes[belief.keyframe]] != pieces[nodes[0]])
