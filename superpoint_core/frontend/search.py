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

_REACH, _REACH_PER_MOTION = 10.0, 0.25  # px around the prediction, and a share of the motion
_PROBES = 40
_STRICT_RATIO = 0.75
_FEWEST_PROBES, _MOST_PROBES_ASTRAY = 6, 0.25
_LEAST_COHERENCE = 0.7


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

    def __call__(self, previous: Features, current: Features, motion: Array | None) -> Candidates:
        """`motion` is that of each previous point in the last step, if that is known."""
        guided = None
        if motion is not None:
            expected, reach = (
                previous.keypoints + motion,
                _REACH + _REACH_PER_MOTION * lengths(motion),
            )
            shift, holds = self._probe(previous, current, expected, reach)
            guided = self._near(previous, current, expected + shift, reach)
            enough = max(
                _LEAST_COHERENCE * len(guided.pairs.first), len(previous) / 10, MIN_MATCHES
            )
            if holds and guided.coherent >= enough:
                return guided
        anew = self._everywhere(previous, current)
        return guided if guided and guided.coherent > max(anew.coherent, 2 * MIN_MATCHES) else anew

    def _probe(
        self, previous: Features, current: Features, expected: Array, reach: Array
    ) -> tuple[Array, bool]:
        """A few points, looked for everywhere: how far off the prediction is, and if evenly so.

        On repeated texture a wrong prediction finds matches too, so only these can expose it.
        """
        step = len(previous) // _PROBES + 1
        first, second = previous.binary_descriptors, current.binary_descriptors
        if not first.size:  # bits are quicker, for so few points
            first, second = previous.descriptors, current.descriptors
        rows, columns, _ = nearest_neighbours(first[::step], second, self._strict)
        if len(rows) < _FEWEST_PROBES:
            return np.zeros(2, np.float32), True
        errors, reach = current.keypoints[columns] - expected[rows * step], reach[rows * step]
        shift = np.sort(errors, axis=0)[len(errors) // 2]
        if (lengths(errors - shift) > reach).mean() <= _MOST_PROBES_ASTRAY:
            return shift, True
        return np.zeros(2, np.float32), False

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
        if (common := fitted_homography(starts[sure], ends[sure], _REACH / 2)) is not None:
            along = self._near(previous, current, warp_points(previous.keypoints, common), reach)
            rows, columns, _ = along.pairs.only(along.local.support > FIRM_SUPPORT)
            expected[rows] = current.keypoints[columns]
        known = np.isfinite(expected[:, 0])
        predicted = local_motions(previous.keypoints[known], expected[known], previous.keypoints)
        expected[~known] = predicted.ends[~known]
        return self._near(previous, current, expected, reach, predicted)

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
