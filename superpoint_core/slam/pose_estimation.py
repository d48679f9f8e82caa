"""Finds one frame's pose among landmarks, some of which may have moved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.slam import kernels
from superpoint_core.slam.landmarks import Landmarks
from superpoint_core.slam.observations import Observations
from superpoint_core.slam.pose_prior import PosePrior
from superpoint_core.slam.rolling_shutter import RollingShutter

FEWEST_INLIERS = 15
_FEWEST_AGREEING, _LEAST_CONSENSUS = 12, 0.25
_OUTLIER_CHI2, _MOVING_CHI2 = 16.0, 9.0
_WEIGHT_OF_MOVING = 0.02  # until the pose is refined, and they are judged again
_MOST_PIXEL_NOISE = 7.5  # matches by chance, in the search's window, err by more
_MOST_ROTATION_SIGMA = np.radians(3)
_UNEXPECTED_CHI2, _UNEXPECTED_NEIGHBOURHOOD = 14.0, 16.0  # against an IMU's prior
_WEIGHT_OF_UNEXPECTED = 0.002
_HARMLESS_SHARE = 0.2  # of unexpected matches, which the robust fit copes with unaided
_FREE_VARIANCE = 1e4  # of a pose that has no prior
_IDENTITY = np.eye(10)
_MOST_DEPTH_ERROR = 0.1  # as the logarithm of a ratio
_TELLING_DISPARITY = 4.0  # px


@dataclass(frozen=True)
class Fix:
    """A frame's state, and what became of each of its matches."""

    state: Array  # a `FRAME_STATE`
    matches: Array
    are_moving: Array  # its neighbourhood has left its place
    is_fused: bool = False  # an IMU's prior has gone into the state

    @cached_property
    def are_fitting(self) -> Array:
        return self.matches["chi2"] < _OUTLIER_CHI2

    @cached_property
    def are_inliers(self) -> Array:
        return self.are_fitting & (self.matches["weight"] > 0)

    @cached_property
    def inliers(self) -> int:
        return int(np.count_nonzero(self.are_inliers))


@dataclass(frozen=True)
class Expectation:
    """What is known of a frame before it is looked at."""

    last: Array  # the state of the last frame that had a pose
    camera_from_world: Array  # a guess
    shutter: RollingShutter
    seconds: float  # since that frame
    by_imu: PosePrior | None = None

    def prior(self, camera_from_world: Array) -> Array:
        """For a frame that is near this pose. It says nothing of the pose itself."""
        prior: Array = self.last.copy()
        step = camera_from_world @ inverse(self.last["camera_from_world"])
        prior["readout_rotation"], variance = self.shutter.expect(vector_of(step)[3:], self.seconds)
        offset = self.last["covariance"][kernels.OFFSET, kernels.OFFSET]
        prior["covariance"] = _IDENTITY * ([_FREE_VARIANCE] * 6 + [offset] + [variance] * 3)
        prior["camera_from_world"] = camera_from_world
        return prior

    @cached_property
    def imu_prior(self) -> Array:
        assert self.by_imu
        prior = self.prior(inverse(self.by_imu.world_from_camera))
        prior["covariance"][:6, :6] = self.by_imu.covariance
        return prior


def estimate_pose(
    landmarks: Landmarks,
    seen: Observations,
    candidates: Array,
    tracked: Array | None,
    expected: Expectation,
) -> Fix | None:
    """`tracked` are the `candidates` that stay when matches are sought anew. With None, all stay.

    With an IMU's prior, only a pose that agrees with it is given.
    """
    if len(candidates) < FEWEST_INLIERS:
        return None
    records, state = landmarks.records, expected.last.copy()
    state["camera_from_world"] = expected.camera_from_world
    unexpected = _weigh_votes(records, seen, candidates, expected)
    share = kernels.call("find_consensus", records, seen.records, candidates, state)
    if share < max(_LEAST_CONSENSUS, _FEWEST_AGREEING / len(candidates)):
        return None
    matches = candidates if tracked is None else landmarks.match_in_view(seen, tracked, state)
    is_gated = np.count_nonzero(unexpected) > _HARMLESS_SHARE * len(unexpected)
    unexpected = _weigh_votes(records, seen, matches, expected if is_gated else None)
    fix = _refined(records, seen, matches, unexpected, expected, state)
    return fix if fix and _is_sound(records, seen, fix) else None


def _weigh_votes(
    records: Array, seen: Observations, matches: Array, expected: Expectation | None
) -> Array:
    """What is not where an IMU expects it has little say. Returns which matches those are."""
    kernels.call("weigh_votes", records, seen.records, matches)
    if not (expected and expected.by_imu and expected.by_imu.is_sharp and len(matches)):
        return np.zeros(len(matches), bool)
    kernels.call("score_matches", records, seen.records, matches, expected.imu_prior)
    unexpected = _neighbourhood_chi2(seen, matches) > _UNEXPECTED_NEIGHBOURHOOD
    unexpected |= matches["chi2"] > _UNEXPECTED_CHI2
    weights = matches["weight"]
    weights[unexpected] *= _WEIGHT_OF_UNEXPECTED
    weights *= len(weights) / weights.sum()
    return unexpected


def _neighbourhood_chi2(seen: Observations, matches: Array) -> Array:
    scores = np.empty(len(matches))
    kernels.call("score_neighbourhoods", seen.records, matches, scores)
    return scores


def _refined(
    records: Array,
    seen: Observations,
    matches: Array,
    unexpected: Array,
    expected: Expectation,
    state: Array,
) -> Fix | None:
    """First by the votes, which settle what moves; then by all that stands, each for its worth."""
    prior = expected.prior(state["camera_from_world"])

    def refine(steps: int) -> None:
        kernels.call("refine_state", records, seen.records, matches, prior, steps, state)

    def find_moving() -> Array:
        return _neighbourhood_chi2(seen, matches) > _MOVING_CHI2

    state["readout_rotation"] = prior["readout_rotation"]
    refine(0)
    matches["weight"][find_moving()] *= _WEIGHT_OF_MOVING
    refine(2)
    if by_imu := expected.by_imu:
        if not by_imu.allows(inverse(state["camera_from_world"]), state["covariance"][:6, :6]):
            return None
        prior = expected.imu_prior
    are_moving = find_moving()
    matches["weight"] = ~(are_moving | unexpected) & (records["trust"][matches["landmark"]] >= 0)
    refine(2)
    return Fix(state, matches, are_moving, by_imu is not None)


def _is_sound(records: Array, seen: Observations, fix: Fix) -> bool:
    """Written so that NaN fails."""
    return bool(
        fix.inliers >= FEWEST_INLIERS
        and fix.state["pixel_noise"] < _MOST_PIXEL_NOISE
        and fix.state["covariance"][3:6, 3:6].trace() < _MOST_ROTATION_SIGMA**2
        and _depth_error(records, seen, fix) < _MOST_DEPTH_ERROR
    )


def _depth_error(records: Array, seen: Observations, fix: Fix) -> float:
    """By how much all depths differ from the landmarks', as when their unit has changed."""
    some = fix.matches.take(fix.are_inliers.nonzero()[0][::4])
    limits = _TELLING_DISPARITY * seen.disparity_unit, FEWEST_INLIERS
    return float(kernels.call("depth_error", records, seen.records, some, fix.state, *limits))
