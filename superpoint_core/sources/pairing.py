"""Pairing images with their right or depth partners by stamp, for bags and the node alike."""

from collections import deque
from typing import Generic, TypeVar

from superpoint_core.frame import NANOSECONDS

T = TypeVar("T")
# A partner this far ahead of an image was stamped before the clock jumped back.
_STALE = NANOSECONDS


class Partners(Generic[T]):
    """The most recent partner messages, waiting for their images."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = round(tolerance * NANOSECONDS)
        self._waiting: deque[tuple[int, T]] = deque()

    def add(self, stamp: int, partner: T, room: int) -> None:
        """Keep the newest `room` partners."""
        self._waiting.append((stamp, partner))
        while len(self._waiting) > room:
            self._waiting.popleft()

    def can_decide(self, stamp: int) -> bool:
        """Whether the partner of the image at `stamp` is here, or a later one is."""
        return any(-self._tolerance <= other - stamp <= _STALE for other, _ in self._waiting)

    def take(self, stamp: int) -> T | None:
        """The nearest partner within the tolerance. Those that came before it are dropped."""
        gaps = [abs(other - stamp) for other, _ in self._waiting]
        if not gaps or min(gaps) > self._tolerance:
            return None
        for _ in range(gaps.index(min(gaps))):
            self._waiting.popleft()
        return self._waiting.popleft()[1]
