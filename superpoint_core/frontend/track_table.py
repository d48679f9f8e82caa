"""Every track, seen or lost for a while, in the records that the tracker's kernels work on."""

from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Pyramid
from superpoint_core.frontend.matching import MatchSettings, Pairs, as_bytes
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import LINK, REFERENCE_BYTES, TRACK

_FREE = -1
_NO_ROWS = np.zeros(0, np.int64)


class Seen(NamedTuple):
    """A frame's points, and the descriptors that are compared."""

    points: Array
    descriptors: Array


class Step(NamedTuple):
    """What holds for all that is done with one frame."""

    previous: Seen
    pyramid: Pyramid | None
    aligns: bool  # on reference patches, for which this frame and the last both need an image
    settings: MatchSettings
    max_missed: int


class Renewed(NamedTuple):
    points: Array
    ids: Array
    ages: Array
    motion: Array  # of each point since the previous frame: its own, or else its neighbours'


class Carried(NamedTuple):
    """The tracks that go on although the detector missed them."""

    rows: Array
    previous_rows: Array
    added: int  # rows beyond the detector's


class SplitLinks(NamedTuple):
    previous_rows: Array
    rows: Array
    distances: Array
    ends: Array


def split_links(links: Array) -> SplitLinks:
    count = len(links)
    rows = np.empty(count, np.uint32), np.empty(count, np.uint32)
    split = SplitLinks(*rows, np.empty(count, np.float32), np.empty((count, 2), np.float32))
    call("split_links", links, *split)
    return split


class TrackTable:
    """Each track keeps one slot for its life. A link joins a previous row to one of this frame."""

    def __init__(self) -> None:
        self._next_id = np.zeros(1, np.int64)
        self.clear()

    def clear(self) -> None:
        self._tracks: Array = np.zeros(0, TRACK)
        self._references: Array = np.zeros((0, REFERENCE_BYTES), np.uint8)
        self._descriptors: Array = np.zeros((0, 0), np.float32)  # of the lost tracks
        self._slots: Array = _NO_ROWS  # of the latest frame's points
        self._free = 0  # slots, at least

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
        self, step: Step, seen: Seen, candidates: Array, motion: Array | None
    ) -> tuple[Array, int]:
        """The links that hold, and how many of the previous points were offered one."""
        links, offered = np.empty(len(self._slots), LINK), np.zeros(1, np.int32)
        frame = *self._record(step, seen.descriptors), seen.points, motion
        count = call("link_tracks", *frame, candidates, links, offered)
        return links[:count], int(offered[0])

    def follow(self, step: Step, previous: Pyramid, motion: Array) -> Array:
        """The links that the reference patches give alone. No track is changed."""
        links = np.empty(len(self._slots), LINK)
        count = call("follow_tracks", *self._record(step, None), previous.levels, motion, links)
        return links[:count]

    def assign_rows(
        self, links: Array, kept: Array, points: int, spare: int
    ) -> tuple[Array, Carried]:
        """The kept links that get a row among the `points`, or one of the `spare` rows."""
        rows, counts = np.empty((2, len(links)), np.int64), np.empty(2, np.int32)
        given = self._tracks, self._slots, links, kept, points, spare
        left = call("assign_rows", *given, rows[0], rows[1], counts)
        carried, added = counts.tolist()
        return links[:left], Carried(rows[0, :carried], rows[1, :carried], added)

    def lost_anywhere(self) -> tuple[Array, Seen, Array] | None:
        """Slots, last sight and missed frames of the lost tracks whose motion is unknown."""
        tracks = self._tracks
        slots = np.empty(len(tracks), np.int64)
        slots = slots[: call("find_adrift", tracks, slots)]
        if not len(slots):
            return None
        return (
            slots,
            Seen(tracks["place"][slots], self._descriptors[slots]),
            tracks["missed"][slots],
        )

    def renew(
        self,
        step: Step,
        points: Array,
        descriptors: Array | None,
        links: Array,
        found: Pairs | None,
    ) -> Renewed:
        """Ends the frame, which has `descriptors` if detected. `found` pairs slots with rows."""
        count = len(points)
        if descriptors is not None:
            self._reserve(count)
        slots, ids, ages = (np.empty(count, dtype) for dtype in (np.int64, np.int64, np.uint32))
        new = Renewed(points.copy(), ids, ages, np.empty((count, 2), np.float32))
        given = *self._record(step, descriptors), links, new.points
        lost = found[:2] if found else (_NO_ROWS, _NO_ROWS)
        self._free = call("renew_tracks", *given, *lost, self._next_id, slots, *new[1:])
        self._slots = slots
        return new

    def _reserve(self, count: int) -> None:
        size = len(self._tracks)
        if (more := count - self._free) > 0:
            self._tracks, self._references, self._descriptors = (
                _lengthened(part, size + more + count // 4)
                for part in (self._tracks, self._references, self._descriptors)
            )
            self._tracks["missed"][size:] = _FREE

    def _record(self, step: Step, descriptors: Array | None) -> tuple[Any, ...]:
        settings, pyramid, lost = step.settings, step.pyramid, self._descriptors
        before, now = (
            each if each is None else as_bytes(each if len(each) else lost[:0])
            for each in (step.previous.descriptors, descriptors)
        )
        levels, mask, size, count = pyramid or (None, None, (0, 0), 0)
        return (
            *(self._tracks, self._references, as_bytes(lost)),
            *(self._slots, step.previous.points, before, now, levels, mask, *size, count),
            *(lost.shape[1], settings.binary, step.aligns, settings.verify, step.max_missed),
            *(settings.distance_limit, settings.ratio, settings.max_error, settings.search_radius),
        )


def _lengthened(part: Array, length: int) -> Array:
    """A view of a longer array, whose pages cost nothing until they are used."""
    whole = part.base
    if whole is None or len(whole) < length:
        whole = np.zeros((3 * length, *part.shape[1:]), part.dtype)
        whole[: len(part)] = part
    return whole[:length]
