"""A short memory for tracks that drop out."""

from dataclasses import dataclass, replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.columns import Columns
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.frontend.verification import consistent_matches

# A lost point is expected within this many pixels, plus a share of how far it was carried.
SLACK_PIXELS, _SLACK_PER_MOTION = 4.0, 0.2


@dataclass(frozen=True)
class LostTracks(Columns):
    ids: Array
    ages: Array
    slots: Array  # of their anchors
    descriptors: Array
    positions: Array
    slack: Array  # infinite once a frame has passed whose motion is unknown
    missed: Array

    def moved_to(self, places: Array) -> "LostTracks":
        """A place is NaN where the motion is unknown."""
        moves = lengths(places - self.positions)
        known = np.isfinite(moves)
        return replace(
            self,
            positions=np.where(known[:, None], places, self.positions),
            slack=np.where(known, self.slack + _SLACK_PER_MOTION * moves, np.inf),
        )

    def find(
        self, points: Array, descriptors: Array, settings: MatchSettings
    ) -> tuple[Array, Array]:
        """Which of these tracks continue in which of the points."""
        reach = np.minimum(self.slack, (settings.search_radius or np.inf) * (self.missed + 1))
        is_guided = np.isfinite(self.slack)
        windows = Windows(self.positions, points, np.where(is_guided, reach, np.nan))
        found, taken, _ = nearest_neighbours(self.descriptors, descriptors, settings, windows)
        if is_guided.all():
            return found, taken
        rows, free = np.flatnonzero(~is_guided), np.setdiff1d(np.arange(len(points)), taken)
        wide = Windows(self.positions[rows], points[free], reach[rows])
        anywhere = nearest_neighbours(
            self.descriptors[rows],
            descriptors[free],
            settings,
            wide if settings.search_radius else None,
        )
        rows, free = rows[anywhere.first], free[anywhere.second]
        if settings.verify:
            inliers = consistent_matches(self.positions[rows], points[free], settings.max_error)
            rows, free = (rows[:0], free[:0]) if inliers is None else (rows[inliers], free[inliers])
        return np.r_[found, rows], np.r_[taken, free]
