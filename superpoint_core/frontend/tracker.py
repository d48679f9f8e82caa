"""Persistent track ids across frames, with a short memory for points that drop out."""

from dataclasses import dataclass, fields, replace
from typing import Any

import cv2
import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frontend.blas import single_threaded_blas
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.matching import (
    MatchSettings,
    compared,
    match_with,
    mutual_best,
    nearest_neighbours,
    paired_distances,
    pairs_within,
)
from superpoint_core.frontend.verification import MIN_MATCHES, consistent_matches

_FLOW_CELLS = 16
# A lost point is expected within this many pixels, plus a share of how far it was carried.
_SLACK_PIXELS, _SLACK_PER_MOTION = 4.0, 0.2


class TrackerSettings(MatchSettings):
    max_missed_frames: int = Field(3, ge=0, le=30, description="Frames that a track may skip.")


@dataclass(frozen=True)
class _LostTracks:
    ids: Array
    ages: Array
    descriptors: Array
    positions: Array
    slack: Array  # infinite once a frame has passed whose motion is unknown
    missed: Array

    def __getitem__(self, kept: Array) -> "_LostTracks":
        rows = np.flatnonzero(kept)  # `take` is several times faster than a mask
        return _LostTracks(*(getattr(self, part.name).take(rows, 0) for part in fields(self)))

    def __add__(self, other: "_LostTracks") -> "_LostTracks":
        parts = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return _LostTracks(*(np.concatenate(pair) for pair in parts))


class Tracker:
    """Give `update` each frame's features. Keyword arguments are the tracker's settings."""

    def __init__(self, **settings: Any) -> None:
        self._settings = TrackerSettings.parse(settings)
        self._next_id = 0
        self._previous: Features | None = None
        self._lost: _LostTracks | None = None

    def reset(self) -> None:
        """End every track. Ids are never used again."""
        self._previous = self._lost = None

    def update(self, features: Features) -> tuple[Features, Matches]:
        """The features with track ids and ages, and their matches to the previous frame."""
        with single_threaded_blas():
            return self._update(features)

    def _update(self, features: Features) -> tuple[Features, Matches]:
        if self._previous is not None and self._previous.image_size != features.image_size:
            self.reset()
        ids, ages = np.full(len(features), -1, np.int64), np.zeros(len(features), np.uint32)
        matches = Matches()
        if (previous := self._previous) is not None:
            matches = match_with(previous, features, self._settings)
            ids[matches.indices] = previous.track_ids[matches.previous_indices]
            ages[matches.indices] = previous.track_ages[matches.previous_indices] + 1
            if self._settings.max_missed_frames:
                lost = self._carried_forward(previous, matches)
                self._lost = self._revive(lost, features, ids, ages)
        new = np.flatnonzero(ids < 0)
        ids[new] = self._next_id + np.arange(len(new))
        self._next_id += len(new)
        self._previous = replace(features, track_ids=ids, track_ages=ages)
        return self._previous, matches

    def _carried_forward(self, previous: Features, matches: Matches) -> _LostTracks:
        """Tracks without a match in this frame, moved as their matched neighbours moved."""
        unmatched = np.ones(len(previous), bool)
        unmatched[matches.previous_indices] = False
        lost = _LostTracks(
            previous.track_ids,
            previous.track_ages,
            compared(previous, self._settings),
            previous.keypoints,
            np.full(len(previous), _SLACK_PIXELS, np.float32),
            np.zeros(len(previous), np.int32),
        )[unmatched]
        if self._lost is not None:
            lost += self._lost
        if len(matches) < MIN_MATCHES:
            return replace(lost, slack=np.full_like(lost.slack, np.inf))
        motion = _local_motion(matches, lost.positions)
        slack = lost.slack + _SLACK_PER_MOTION * np.hypot(*motion.T)
        return replace(lost, positions=lost.positions + motion, slack=slack)

    def _revive(
        self, lost: _LostTracks, features: Features, ids: Array, ages: Array
    ) -> _LostTracks:
        """Hand lost tracks to the unmatched points that continue them; return those still lost."""
        remaining = lost.missed < self._settings.max_missed_frames
        # Tracks of the previous frame just had their chance.
        older, guided = lost.missed > 0, np.isfinite(lost.slack)
        for search, wanted in ((self._nearby, older & guided), (self._anywhere, older & ~guided)):
            if wanted.any():
                free = np.flatnonzero(ids < 0)
                descriptors = compared(features, self._settings).take(free, 0)
                found, taken = search(lost[wanted], features.keypoints.take(free, 0), descriptors)
                found, taken = np.flatnonzero(wanted)[found], free[taken]
                ids[taken], ages[taken] = lost.ids[found], lost.ages[found] + 1
                remaining[found] = False
        return replace(lost, missed=lost.missed + 1)[remaining]

    def _nearby(self, lost: _LostTracks, points: Array, descriptors: Array) -> tuple[Array, Array]:
        settings, reach = self._settings, self._reach(lost)
        (x, y), (expected_x, expected_y) = points.T, lost.positions.T
        found, taken = pairs_within(expected_x, x, reach)
        near = np.flatnonzero(np.abs(y[taken] - expected_y[found]) <= reach[found])
        found, taken = found[near], taken[near]
        distances = paired_distances(lost.descriptors.take(found, 0), descriptors.take(taken, 0))
        limit = settings.max_hamming if settings.binary else settings.max_distance
        return mutual_best(found, taken, distances, limit)

    def _anywhere(
        self, lost: _LostTracks, points: Array, descriptors: Array
    ) -> tuple[Array, Array]:
        settings = self._settings
        window = (lost.positions, points, self._reach(lost)) if settings.search_radius else None
        found, taken, _ = nearest_neighbours(lost.descriptors, descriptors, settings, window)
        if not settings.verify:
            return found, taken
        inliers = consistent_matches(lost.positions[found], points[taken], settings.max_error)
        return (found[:0], taken[:0]) if inliers is None else (found[inliers], taken[inliers])

    def _reach(self, lost: _LostTracks) -> Array:
        radius = self._settings.search_radius or np.inf
        return np.minimum(lost.slack, radius * (lost.missed + 1))


class StreamTracker(Tracker):
    """What the front-end needs beyond the public `Tracker`."""

    def reconfigure(self, settings: TrackerSettings) -> None:
        if settings.binary != self._settings.binary or not settings.max_missed_frames:
            self._lost = None
        self._settings = TrackerSettings.parse(settings.only(TrackerSettings))


def _local_motion(matches: Matches, points: Array) -> Array:
    """The mean motion of the matches near each point, from a coarse smoothed grid."""
    origins = matches.previous_keypoints
    cell_size = max(float(origins.max()) / _FLOW_CELLS, 1.0)

    def cells(positions: Array) -> Array:
        x, y = (positions / cell_size).astype(np.intp).clip(0, _FLOW_CELLS - 1).T
        return y * _FLOW_CELLS + x

    index, motion = cells(origins), matches.keypoints - origins
    sums = [np.bincount(index, weights, _FLOW_CELLS**2) for weights in (*motion.T, None)]
    grid = np.stack(sums, axis=1).reshape(_FLOW_CELLS, _FLOW_CELLS, 3)
    smooth = cv2.GaussianBlur(grid, (5, 5), 0.6) + 1e-3 * grid.mean(axis=(0, 1))
    near = smooth.reshape(-1, 3)[cells(points)]
    return (near[:, :2] / near[:, 2:]).astype(np.float32)
