"""Every track, seen or lost for a while, in the records that the tracker's kernels work on."""

import struct
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Picture
from superpoint_core.frontend.matching import MatchSettings, Pairs
from superpoint_core.frontend.search import Candidates
from superpoint_core.native.calling import address, call, shaped

# Both as in tracks.hpp, which explains them.
_TRACK = np.dtype(
    [
        ("id", "i8"),
        ("age", "u4"),
        ("missed", "i4"),
        ("place", "f4", 2),
        ("slack", "f4"),
        ("centre", "f4", 2),
        ("warp", "f4", 4),
        ("is_worn", "i2"),
        ("is_wide", "i2"),
    ]
)
LINK = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("end", "f4", 2),
        ("warp", "f4", 4),
        ("distance", "f4"),
        ("is_worn", "i2"),
        ("is_carried", "i2"),
    ]
)
_FREE, _ANCHOR_BYTES = -1, 32 * 32


class Seen(NamedTuple):
    """A frame's points, and the descriptors that are compared."""

    points: Array
    descriptors: Array


class Step(NamedTuple):
    """What holds for all that is done with one frame."""

    previous: Seen
    picture: Picture | None
    halved: Array | None  # its pixels at half size
    aligns: bool  # on anchors, which both this frame and the last need a picture for
    settings: MatchSettings
    max_missed: int


class Renewed(NamedTuple):
    points: Array
    ids: Array
    ages: Array
    motion: Array


class TrackTable:
    def __init__(self) -> None:
        self._tracks: Array = np.zeros(0, _TRACK)
        self._anchors: Array = np.zeros((0, _ANCHOR_BYTES), np.uint8)  # each one's first look
        self._descriptors: Array = np.zeros((0, 0), np.float32)  # of the lost ones
        self._slots: Array = np.zeros(0, np.int64)  # of the latest frame's points
        self._next_id = np.zeros(1, np.int64)

    def clear(self) -> None:
        self._tracks["missed"], self._slots = _FREE, self._slots[:0]

    def forget_lost(self) -> None:
        missed = self._tracks["missed"]
        missed[missed > 0] = _FREE

    def expect(self, descriptors: Array) -> None:
        """Lost tracks end if they cannot be compared with these."""
        own = self._descriptors
        if (own.dtype, own.shape[1]) != (descriptors.dtype, descriptors.shape[1]):
            self.forget_lost()
            self._descriptors = np.zeros((len(own), descriptors.shape[1]), descriptors.dtype)

    def link(
        self, step: Step, seen: Seen, candidates: Candidates, motion: Array | None
    ) -> tuple[Array, int]:
        """The links that hold, and how many of the previous points were offered one."""
        links, offered = np.empty(len(self._slots), LINK), np.zeros(1, np.int32)
        motion = None if motion is None else shaped(motion, len(links), 2)
        pairs = len(candidates.pairs.first), *candidates.pairs, *candidates.local
        frame = self._packed(step, seen), seen.points, len(seen.points), motion
        count = call("link_tracks", *frame, *pairs, links, offered)
        return links[:count], int(offered[0])

    def seat(self, links: Array, kept: Array, points: int, room: int) -> tuple[Array, int]:
        """The kept links that have a row among the `points`, and how many rows that adds."""
        added, kept = np.zeros(1, np.int32), shaped(kept, len(links), dtype=bool)
        tracks = self._tracks, self._slots
        count = call("seat_links", *tracks, links, len(links), kept, points, int(room), added)
        return links[:count], int(added[0])

    def strays(self) -> tuple[Array, Seen, Array] | None:
        """Slots, last sight and missed frames of the lost tracks that may be anywhere by now."""
        tracks = self._tracks
        slots = np.flatnonzero((tracks["slack"] == np.inf) & (tracks["missed"] > 0))
        if not len(slots):
            return None
        return (
            slots,
            Seen(tracks["place"][slots], self._descriptors[slots]),
            tracks["missed"][slots],
        )

    def renew(self, step: Step, seen: Seen, links: Array, strays: Pairs | None) -> Renewed:
        count = len(seen.points)
        self._make_room(count)
        slots, ids, ages = (np.empty(count, dtype) for dtype in (np.int64, np.int64, np.uint32))
        new = Renewed(seen.points.copy(), ids, ages, np.empty((count, 2), np.float32))
        found = (strays.first, strays.second, len(strays.first)) if strays else (None, None, 0)
        given, results = (self._packed(step, seen), links, len(links)), (count, slots, *new[1:])
        self._next_id += call("renew_tracks", *given, *found, self._next_id, new.points, *results)
        self._slots = slots
        return new

    def _make_room(self, count: int) -> None:
        size = len(self._tracks)
        if (more := count - np.count_nonzero(self._tracks["missed"] == _FREE)) > 0:
            self._tracks, self._anchors, self._descriptors = (
                np.concatenate([part, np.zeros((more + count // 2, *part.shape[1:]), part.dtype)])
                for part in (self._tracks, self._anchors, self._descriptors)
            )
            self._tracks["missed"][size:] = _FREE

    def _packed(self, step: Step, seen: Seen) -> bytes:
        settings, size = step.settings, self._descriptors.shape[1]
        assert len(step.previous.points) == len(self._slots)
        for points, descriptors in (step.previous, seen):
            assert descriptors.size == len(points) * size
        pixels, mask = step.picture or (None, None)
        height, width = (0, 0) if pixels is None else pixels.shape
        own = self._tracks, self._anchors, self._descriptors, self._slots
        return struct.pack(
            "10P9i4f0P",
            *map(address, (*own, *step.previous, seen.descriptors, pixels, step.halved, mask)),
            *(len(self._tracks), len(self._slots), width, height),
            *(size, settings.binary, step.aligns, settings.verify, step.max_missed),
            *(settings.distance_limit, settings.ratio, settings.max_error, settings.search_radius),
        )
