"""The landmarks of a local map, and which of a frame's observations show them."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.slam import kernels
from superpoint_core.slam.observations import Observations

_CAPACITY = 4000
_SEARCH_PIXELS = 12.0
_FRAMES_FOR_A_SIGHTING = 10  # by which each makes a landmark seem more recent, up to a limit
_MOST_SIGHTINGS = 20


class Landmarks:
    """A bounded number: the one that has been of least use lately makes room."""

    def __init__(self, descriptors: Array) -> None:
        """`descriptors` show the kind that it will hold."""
        self._records = np.zeros(_CAPACITY, kernels.LANDMARK)
        self._descriptors = np.zeros((_CAPACITY, descriptors.shape[1]), descriptors.dtype)
        self._matching = MatchSettings.parse({"binary": descriptors.dtype == np.uint8})
        self.records = self._records[:0]

    def match_tracks(self, seen: Observations, since: int) -> Array:
        """With the landmarks that have the observations' tracks, and were seen from `since` on."""
        matches = np.empty(len(seen), kernels.MATCH)
        return matches[: kernels.call("match_tracks", self.records, seen.records, since, matches)]

    def match_anywhere(self, seen: Observations, known: Array, since: int) -> Array:
        """The `known` matches, and more by their descriptors alone."""
        rows, columns = self._unmatched(seen, known, self.records["last_seen"] >= since)
        return self._with_nearest(seen, known, rows, columns, None)

    def match_in_view(self, seen: Observations, known: Array, state: Array) -> Array:
        """The `known` matches, and more near where the camera's `state` puts each landmark."""
        expected = np.empty((len(self.records), 2), np.float32)
        kernels.call("place_landmarks", self.records, state, seen.focal_length, expected)
        reach = [np.abs(axis).max() + _SEARCH_PIXELS for axis in seen.places.T]
        shown = (np.abs(expected[:, 0]) < reach[0]) & (np.abs(expected[:, 1]) < reach[1])
        rows, columns = self._unmatched(seen, known, shown)
        windows = Windows(
            expected.take(rows, 0), seen.places.take(columns, 0), np.full(len(rows), _SEARCH_PIXELS)
        )
        return self._with_nearest(seen, known, rows, columns, windows)

    def note_seen(self, seen: Observations, matches: Array, frame: int, describes: bool) -> None:
        kernels.call("note_seen", self.records, seen.records, matches, frame)
        if describes:
            described = seen.descriptors.take(matches["observation"], 0)
            self._descriptors[matches["landmark"]] = described

    def make_room(self, count: int, frame: int) -> Array:
        """Up to `count` rows for new landmarks. None that was seen in this `frame` is given up."""
        used = len(self.records)
        rows = np.arange(used, min(used + count, _CAPACITY))
        last_seen, sightings = self.records["last_seen"], self.records["sightings"]
        unseen = np.flatnonzero(last_seen < frame)
        if missing := min(count - len(rows), len(unseen)):
            worth = last_seen + _FRAMES_FOR_A_SIGHTING * np.minimum(sightings, _MOST_SIGHTINGS)
            least = np.argpartition(worth[unseen], missing - 1)[:missing]
            rows = np.concatenate([rows, unseen[least]])
        self.records = self._records[: used + count]
        return rows

    def _unmatched(self, seen: Observations, known: Array, wanted: Array) -> tuple[Array, Array]:
        free = np.ones(len(seen), bool)
        wanted[known["landmark"]] = free[known["observation"]] = False
        return np.flatnonzero(wanted), np.flatnonzero(free)

    def _with_nearest(
        self, seen: Observations, known: Array, rows: Array, columns: Array, windows: Windows | None
    ) -> Array:
        first, second, _ = nearest_neighbours(
            self._descriptors.take(rows, 0),
            seen.descriptors.take(columns, 0),
            self._matching,
            windows,
        )
        return kernels.matches_of(
            np.concatenate([known["landmark"], rows[first]]),
            np.concatenate([known["observation"], columns[second]]),
        )
