"""Pairing images with their right or depth partners by stamp, for recordings and the node alike."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Generic, TypeVar

from superpoint_core.frame import NANOSECONDS

T = TypeVar("T")
U = TypeVar("U")
# Stamps this far apart are from either side of a jump of the clock, or of a long silence.
_FAR = NANOSECONDS
_SAME_MOMENT = NANOSECONDS // 1000
_REMEMBERED_STAMPS, _INTERVALS_TO_KNOW_A_RATE = 64, 3
# In frame periods. Cameras that run freely are at most half of one apart, and some jitter.
_ANOTHER_FRAME, _UNBEATABLE = 0.75, 0.25
_IMAGES_AHEAD, _PARTNERS_AHEAD = 8, NANOSECONDS // 4
_RECORDED_PARTNERS = 256


class Synchroniser(Generic[T]):
    """By approximate time: the most recent partner messages, waiting for their images.

    An image gets the nearest partner within the tolerance. One that is about a frame away belongs
    to another moment, and would give a wrong depth: the image's own was dropped, so it gets none.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = round(tolerance * NANOSECONDS)
        self._waiting: deque[tuple[int, T]] = deque()
        self._image_stamps = deque[int](maxlen=_REMEMBERED_STAMPS)
        self._partner_stamps = deque[int](maxlen=_REMEMBERED_STAMPS)

    def expect(self, stamp: int) -> None:
        """Note every image, also one that will be dropped, to learn the camera's rate."""
        self._image_stamps.append(stamp)

    def add(self, stamp: int, partner: T, room: int) -> None:
        """Keep the newest `room` partners."""
        self._partner_stamps.append(stamp)
        self._waiting.append((stamp, partner))
        while len(self._waiting) > room:
            self._waiting.popleft()

    def can_decide(self, stamp: int) -> bool:
        """Whether waiting could not change what `take` gives, if partners come in order."""
        offsets = [other - stamp for other, _ in self._waiting if abs(other - stamp) <= _FAR]
        if not offsets or 0 in offsets:
            return bool(offsets)
        gap, passed = min(map(abs, offsets)), max(offsets) > 0
        if gap > self._tolerance:
            return passed
        intervals = self._intervals()
        if sum(map(len, intervals)) < _INTERVALS_TO_KNOW_A_RATE:
            return gap < _SAME_MOMENT and passed
        return passed or gap < _UNBEATABLE * min(each[0] for each in intervals)

    def take(self, stamp: int) -> T | None:
        """The image's partner, if it has one. Those too old for any later image are dropped."""
        while self._waiting and self._waiting[0][0] < stamp - self._tolerance - _PARTNERS_AHEAD:
            self._waiting.popleft()
        if not self._waiting:
            return None
        # Of equal ones the newest, since a looping source repeats its stamps.
        other, partner = min(reversed(self._waiting), key=lambda entry: abs(entry[0] - stamp))
        gap = abs(other - stamp)
        if gap > self._tolerance or (gap and gap >= _ANOTHER_FRAME * self._period()):
            return None
        return partner

    def _intervals(self) -> list[list[int]]:
        """For each of the two streams that has any, in rising order."""
        streams = (sorted(set(stamps)) for stamps in (self._image_stamps, self._partner_stamps))
        return [sorted(b - a for a, b in pairwise(each)) for each in streams if len(each) > 1]

    def _period(self) -> float:
        # Drops lengthen intervals. Jitter shortens some, but cameras on one trigger have none.
        triggered = not set(self._image_stamps).isdisjoint(self._partner_stamps)
        typical = (each[0 if triggered else len(each) // 4] for each in self._intervals())
        return min(typical, default=float("inf"))


@dataclass(frozen=True)
class Timed(Generic[T]):
    stamp: int
    recorded: int  # on a clock that never goes back
    content: T


def paired(
    images: Iterable[Timed[T]], others: Iterable[Timed[U]], tolerance: float
) -> Iterator[tuple[Timed[T], U | None]]:
    """Each image of a recording with its partner, however the two streams were interleaved."""
    partners, images, others = Synchroniser[U](tolerance), iter(images), iter(others)
    ahead = max(_PARTNERS_AHEAD, round(tolerance * NANOSECONDS))
    upcoming, waiting = next(others, None), deque[Timed[T]]()
    while True:
        for image in islice(images, _IMAGES_AHEAD - len(waiting)):
            partners.expect(image.stamp)
            waiting.append(image)
        if not waiting:
            return
        image = waiting.popleft()
        while upcoming is not None and _is_due(upcoming, image, ahead):
            if upcoming.stamp >= image.stamp - ahead:
                partners.add(upcoming.stamp, upcoming.content, _RECORDED_PARTNERS)
            upcoming = next(others, None)
        yield image, partners.take(image.stamp)


def _is_due(partner: Timed[U], image: Timed[T], ahead: int) -> bool:
    """Whether to read on. Where the stamps are far apart, the recording's clock says why."""
    offset, lag = partner.stamp - image.stamp, partner.recorded - image.recorded
    return offset <= ahead if abs(offset) <= _FAR else lag <= 0
