"""Finds one frame's pose among landmarks, some of which may have moved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.slam import kernels
from superpoint_core.slam.landmarks import Landmarks
from superpoint_core.slam.observations import Observations
from superpoint_core.slam.rolling_shutter import RollingShutter

FEWEST_INLIERS = 15
_FEWEST_AGREEING, _LEAST_CONSENSUS = 12, 0.25
_OUTLIER_CHI2, _MOVING_CHI2 = 16.0, 9.0
_WEIGHT_OF_MOVING = 0.02  # until the pose is refined, and they are judged again
_MOST_PIXEL_NOISE = 7.5  # matches by chance, in the search's window, err by more
_MOST_ROTATION_SIGMA = np.radians(3)
_FREE_VARIANCE = 1e4  # of the pose, which has no prior
_MOST_DEPTH_ERROR = 0.1  # as the logarithm of a ratio
_TELLING_DISPARITY = 4.0  # px


@dataclass(frozen=True)
class Fix:
    """A frame's state, and what became of each of its matches."""

    state: Array  # a `FRAME_STATE`
    matches: Array
    are_moving: Array  # its neighbourhood has left its place

    @cached_property
    def are_fitting(self) -> Array:
        return self.matches["chi2"] < _OUTLIER_CHI2

    @cached_property
    def are_inliers(self) -> Array:
        return self.are_fitting & (self.matches["weight"] > 0)

    @property
    def inliers(self) -> int:
        return int(np.count_nonzero(self.are_inliers))


@dataclass(frozen=True)
class Expectation:
    """What is known of a frame before it is looked at."""

    last: Array  # the state of the last frame that had a pose
    camera_from_world: Array  # a guess
    shutter: RollingShutter
    seconds: float  # since that frame

    def prior(self, camera_from_world: Array) -> Array:
        prior: Array = self.last.copy()
        step = camera_from_world @ inverse(self.last["camera_from_world"])
        prior["readout_rotation"], variance = self.shutter.expect(vector_of(step)[3:], self.seconds)
        offset = self.last["covariance"][kernels.OFFSET, kernels.OFFSET]
        prior["covariance"] = np.diag([_FREE_VARIANCE] * 6 + [offset] + [variance] * 3)
        return prior


def estimate_pose(
    landmarks: Landmarks,
    seen: Observations,
    candidates: Array,
    tracked: Array,
    expected: Expectation,
) -> Fix | None:
    """`tracked` are those of the `candidates` that the front-end's tracks give."""
    if len(candidates) < FEWEST_INLIERS:
        return None
    records, state = landmarks.records, expected.last.copy()
    state["camera_from_world"] = expected.camera_from_world
    kernels.weigh_votes(records, seen.records, candidates)
    share = kernels.find_consensus(records, seen.records, candidates, state)
    if share < max(_LEAST_CONSENSUS, _FEWEST_AGREEING / len(candidates)):
        return None
    matches = landmarks.match_in_view(seen, tracked, state)
    fix = _refined(records, seen, matches, expected.prior(state["camera_from_world"]), state)
    return fix if _is_sound(records, seen, fix) else None


def _refined(records: Array, seen: Observations, matches: Array, prior: Array, state: Array) -> Fix:
    """First by the votes, which settle what moves; then by all that stands, each for its worth."""

    def refine(steps: int) -> None:
        kernels.refine_state(records, seen.records, matches, prior, steps, state)

    def find_moving() -> Array:
        return kernels.score_neighbourhoods(seen.records, matches) > _MOVING_CHI2

    state["readout_rotation"] = prior["readout_rotation"]
    kernels.weigh_votes(records, seen.records, matches)
    refine(0)
    matches["weight"][find_moving()] *= _WEIGHT_OF_MOVING
    refine(2)
    are_moving = find_moving()
    matches["weight"] = ~are_moving & (records["trust"][matches["landmark"]] >= 0)
    refine(2)
    return Fix(state, matches, are_moving)


def _is_sound(records: Array, seen: Observations, fix: Fix) -> bool:
    """Written so that NaN fails."""
    return bool(
        fix.inliers >= FEWEST_INLIERS
        and fix.state["pixel_noise"] < _MOST_PIXEL_NOISE
        and np.trace(fix.state["covariance"][3:6, 3:6]) < _MOST_ROTATION_SIGMA**2
        and _depth_error(records, seen, fix) < _MOST_DEPTH_ERROR
    )


def _depth_error(records: Array, seen: Observations, fix: Fix) -> float:
    """By how much all depths differ from the landmarks', as when their unit has changed."""
    some = fix.matches.take(np.flatnonzero(fix.are_inliers)[::4])
    points = kernels.transform_landmarks(records.take(some["landmark"]), fix.state)
    measured = seen.records["point"][some["observation"], 2]
    expected = points[:, 3] / points[:, 2]
    larger, smaller = np.maximum(measured, expected), np.minimum(measured, expected)
    telling = (smaller > 0) & (larger > _TELLING_DISPARITY * seen.disparity_unit)
    ratios = np.sort(measured[telling] / expected[telling])
    return abs(float(np.log(ratios[len(ratios) // 2]))) if len(ratios) >= FEWEST_INLIERS else 0.0
