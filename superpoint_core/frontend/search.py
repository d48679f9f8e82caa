"""Searches where the motion so far predicts, and everywhere when that fails.

The result is an array of `CANDIDATE`: pairs of points, each with the motion of its neighbours.
"""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    as_bytes,
    compared,
    search_everywhere,
)
from superpoint_core.frontend.neighbours import LocalMotions, local_motions
from superpoint_core.frontend.verification import (
    FIRM_SUPPORT,
    MIN_MATCHES,
    SOME_SUPPORT,
    consistent_matches,
    fitted_homography,
)
from superpoint_core.geometry.homographies import warp_points
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import CANDIDATE

_REACH = 10.0  # px around a prediction
_LEAST_COHERENCE, _COHERENT_SUPPORT = 0.7, 0.3
_CLEAR_LEAD = 1.1


class Search:
    def __init__(self, settings: MatchSettings) -> None:
        self._settings = settings
        self._rules = (
            settings.binary,
            settings.distance_limit,
            settings.ratio,
            settings.search_radius,
        )

    def __call__(
        self, previous: Features, current: Features, motion: Array | None, is_measured: bool = False
    ) -> Array:
        """`motion` is what each previous point is expected to make; a gyroscope's `is_measured`."""
        if not (len(previous) and len(current)):
            return np.zeros(0, CANDIDATE)
        if motion is None:
            return self._everywhere(previous, current)
        found, is_trusted = np.empty(len(previous), CANDIDATE), np.empty((), bool)
        frames = self._record(previous, current)
        guided = found[: call("search_along", *frames, motion, is_measured, found, is_trusted)]
        if is_trusted:
            return guided
        anew = self._everywhere(previous, current)
        return guided if _coherent(guided) > max(_coherent(anew), 2 * MIN_MATCHES) else anew

    def _everywhere(self, previous: Features, current: Features) -> Array:
        """What is distinct enough to match anywhere then predicts the rest."""
        settings = self._settings
        pairs = search_everywhere(previous, current, settings)
        starts, ends = previous.keypoints[pairs.first], current.keypoints[pairs.second]
        local = local_motions(starts, ends)
        sure = np.flatnonzero(local.support > SOME_SUPPORT)
        if len(sure) < max(MIN_MATCHES, _LEAST_COHERENCE * len(starts)):  # or views far apart
            inliers = consistent_matches(starts, ends, 2 * settings.max_error)
            sure = np.flatnonzero(inliers) if inliers is not None else sure[:0]
        if len(sure) < MIN_MATCHES:
            return _candidates(pairs, local)
        expected = np.full_like(previous.keypoints, np.nan)
        expected[pairs.first[sure]] = ends[sure]
        # Repeated texture also matches a tile further on, so the commonest motion goes first.
        along = np.zeros(0, CANDIDATE)
        if (common := fitted_homography(starts[sure], ends[sure], _REACH / 2)) is not None:
            along = self._near(previous, current, warp_points(previous.keypoints, common))
            firm = along[along["support"] > FIRM_SUPPORT]
            expected[firm["first"]] = current.keypoints[firm["second"]]
        known = np.isfinite(expected[:, 0])
        predicted = local_motions(previous.keypoints[known], expected[known], previous.keypoints)
        expected[~known] = predicted.ends[~known]
        widened = self._near(previous, current, expected, predicted.warps)
        # Following each surface should add to the commonest motion; if it loses, it was misled.
        return along if _coherent(along) > _CLEAR_LEAD * _coherent(widened) else widened

    def _near(
        self, previous: Features, current: Features, expected: Array, warps: Array | None = None
    ) -> Array:
        found, reach = np.empty(len(previous), CANDIDATE), np.full(len(previous), _REACH)
        frames = self._record(previous, current)
        return found[: call("search_near", *frames, expected, reach, warps, found)]

    def _record(self, previous: Features, current: Features) -> tuple[Any, ...]:
        before, now = compared(previous, self._settings), compared(current, self._settings)
        sets = previous.keypoints, current.keypoints, as_bytes(before), as_bytes(now)
        return *sets, now.shape[1], *self._rules


def _coherent(candidates: Array) -> int:
    """How many agree with their neighbours."""
    return int(np.count_nonzero(candidates["support"] > _COHERENT_SUPPORT))


def _candidates(pairs: Pairs, local: LocalMotions) -> Array:
    found = np.empty(len(pairs.first), CANDIDATE)
    found["first"], found["second"], found["distance"] = pairs
    found["expected"], found["warp"], found["support"] = local
    return found
