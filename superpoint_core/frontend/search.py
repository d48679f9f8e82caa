"""Searches where the motion so far predicts, and everywhere when that fails."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.matching import (
    MatchSettings,
    Pairs,
    Windows,
    compared,
    nearest_neighbours,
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

_REACH = 10.0  # px around a prediction
_PROBES, _FEW_PROBES = 64, 20
_STRICT_RATIO = 0.75
_LEAST_COHERENCE, _COHERENCE_IF_CONFIRMED = 0.7, 0.4
_HARDLY_ANY = 0.1  # share of the probes that lie beyond their reach
_CLEAR_LEAD = 1.1


@dataclass(frozen=True)
class Candidates:
    pairs: Pairs
    local: LocalMotions

    @property
    def coherent(self) -> int:
        return int(np.count_nonzero(self.local.support > 3 * SOME_SUPPORT))


class Search:
    def __init__(self, settings: MatchSettings) -> None:
        self._settings, self._strict = (
            settings,
            settings.changed(ratio=min(settings.ratio, _STRICT_RATIO)),
        )

    def __call__(
        self, previous: Features, current: Features, motion: Array | None, is_measured: bool = False
    ) -> Candidates:
        """`motion` is what each previous point is expected to make; a gyroscope's `is_measured`."""
        if motion is None:
            return self._everywhere(previous, current)
        step, settings = len(previous) // _PROBES + 1, self._settings
        rows, columns, _ = nearest_neighbours(
            compared(previous, settings)[::step], compared(current, settings), self._strict
        )
        uncorrected = previous.keypoints + motion
        if is_measured and len(rows) < _FEW_PROBES:  # as on repeated texture
            measured = self._near(
                previous, current, uncorrected, np.full(len(previous), _REACH / 2)
            )
            if measured.coherent >= max(len(previous) / 3, MIN_MATCHES):
                return measured
        found = current.keypoints.take(columns, 0)
        expected, reach, holds = predicted_places(previous.keypoints, motion, rows * step, found)
        guided = self._near(previous, current, expected, reach)
        if len(rows) < _FEW_PROBES and (lengths(expected - uncorrected) > reach).any():
            # Repeated texture leaves few probes, and wrong ones can drag the prediction a tile on.
            steady = self._near(previous, current, uncorrected, reach)
            guided = steady if steady.coherent > guided.coherent else guided
        coherent, fewest = guided.coherent, max(len(previous) / 10, MIN_MATCHES)
        coherence = coherent / len(guided.pairs.first) if coherent >= fewest else 0
        if holds and coherence >= _LEAST_COHERENCE:
            return guided
        # Strong parallax also makes neighbours disagree, but then the probes confirm it.
        if holds and len(rows) >= _FEW_PROBES and coherence >= _COHERENCE_IF_CONFIRMED:
            astray = lengths(found - expected[rows * step]) > reach[rows * step]
            if astray.mean() <= _HARDLY_ANY:
                return guided
        anew = self._everywhere(previous, current)
        return guided if coherent > max(anew.coherent, 2 * MIN_MATCHES) else anew

    def _everywhere(self, previous: Features, current: Features) -> Candidates:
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
            return Candidates(pairs, local)
        expected, reach = np.full_like(previous.keypoints, np.nan), np.full(len(previous), _REACH)
        expected[pairs.first[sure]] = ends[sure]
        # Repeated texture also matches a tile further on, so the commonest motion goes first.
        along = None
        if (common := fitted_homography(starts[sure], ends[sure], _REACH / 2)) is not None:
            along = self._near(previous, current, warp_points(previous.keypoints, common), reach)
            rows, columns, _ = along.pairs.only(along.local.support > FIRM_SUPPORT)
            expected[rows] = current.keypoints[columns]
        known = np.isfinite(expected[:, 0])
        predicted = local_motions(previous.keypoints[known], expected[known], previous.keypoints)
        expected[~known] = predicted.ends[~known]
        widened = self._near(previous, current, expected, reach, predicted)
        # Following each surface should add to the commonest motion; if it loses, it was misled.
        return along if along and along.coherent > _CLEAR_LEAD * widened.coherent else widened

    def _near(
        self,
        previous: Features,
        current: Features,
        expected: Array,
        reach: Array,
        predicted: LocalMotions | None = None,
    ) -> Candidates:
        settings = self._settings
        descriptors = compared(previous, settings), compared(current, settings)
        pairs = nearest_neighbours(
            *descriptors, settings, Windows(expected, current.keypoints, reach)
        )
        starts, ends = (
            previous.keypoints.take(pairs.first, 0),
            current.keypoints.take(pairs.second, 0),
        )
        if settings.search_radius:
            near = lengths(ends - starts) <= settings.search_radius
            pairs, starts, ends = pairs.only(near), starts[near], ends[near]
        warps = predicted.warps[pairs.first] if predicted else None
        return Candidates(pairs, local_motions(starts, ends, None, warps))


def predicted_places(
    points: Array, motion: Array, rows: Array, found: Array
) -> tuple[Array, Array, bool]:
    """Where `points` go and within what reach; and whether those `rows`, as `found`, agree."""
    expected, reach = np.empty((len(points), 2), np.float32), np.empty(len(points), np.float32)
    holds = call("predict_places", points, motion, rows, found, expected, reach)
    return expected, reach, bool(holds)
