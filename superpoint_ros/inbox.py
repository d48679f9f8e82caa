"""Hands images from the receiver to the worker, with their partners, and accounts for each."""

import threading
from collections import deque
from dataclasses import dataclass, replace
from time import monotonic, monotonic_ns
from typing import Any

from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.pairing import Synchroniser
from superpoint_core.sources.ros_images import stamp_of

LOSSLESS_BYTES, LOSSLESS_FRAMES = 2**28, 1000
_LIVE_PARTNERS = 8
# The first images of a new size pay one-off costs, so those behind them queue rather than drop.
_SETTLING_SECONDS = 0.6
# In a replay, order matters more than delay.
_LOSSLESS_PARTNER_SECONDS = 2.0


@dataclass(frozen=True)
class Delivery:
    image: Any
    arrival: float
    partner: Any = None
    moment: int = 0  # by which it is paired
    is_spared: bool = False  # from being dropped for a newer one


class _Clock:
    """A stream's stamps; or, where they stand still, its times of arrival."""

    def __init__(self) -> None:
        self._last: int | None = None

    def __call__(self, message: Any) -> int:
        before, self._last = self._last, stamp_of(message)
        return monotonic_ns() if before == self._last else self._last


class Inbox:
    def __init__(self, settings: NodeSettings) -> None:
        self._lossless, self._paired = settings.lossless, settings.has_partner_topic
        self._timeout = settings.partner_timeout
        if self._lossless:
            self._timeout = max(self._timeout, _LOSSLESS_PARTNER_SECONDS)
        self._changed = threading.Condition()
        self._images: deque[Delivery] = deque()
        self._partners = Synchroniser[Any](settings.sync_tolerance)
        self._image_clock, self._partner_clock = _Clock(), _Clock()
        self._size: tuple[int, int] | None = None
        self._settled = 0.0
        self._bytes = 0
        self._closed = False
        self._partner_is_silent = False
        self.received = self.dropped = 0
        self.last_arrival = monotonic()

    def __len__(self) -> int:
        return len(self._images)

    def put_image(self, message: Any) -> None:
        with self._changed:
            self.last_arrival = monotonic()
            # Holding up the receiver leaves the backlog with DDS, which slows a reliable publisher.
            self._changed.wait_for(lambda: self._closed or not self._lossless or self._has_room())
            self.received += 1
            now, moment = monotonic(), self._image_clock(message)
            size = (getattr(message, "width", 0), getattr(message, "height", 0))
            if size != self._size:
                self._size, self._settled = size, now + _SETTLING_SECONDS
            self._partners.expect(moment)
            self._images.append(Delivery(message, now, None, moment, now < self._settled))
            self._bytes += len(message.data)
            # With partners, older images stay: a partner that lags may complete only those.
            while not self._lossless and len(self._images) > (
                _LIVE_PARTNERS if self._paired or self._images[0].is_spared else 1
            ):
                self._drop_oldest()
            self._changed.notify_all()

    def put_partner(self, message: Any) -> None:
        with self._changed:
            room = _LIVE_PARTNERS
            if self._lossless:
                room = len(self._images) + min(LOSSLESS_BYTES // (len(message.data) + 1), 100) + 1
            self._partners.add(self._partner_clock(message), message, room)
            self._partner_is_silent = False
            if self._images:
                self._changed.notify_all()

    def take(self) -> Delivery | None:
        """Block until a frame is ready; None once closed."""
        with self._changed:
            while not self._closed:
                if delivery := self.poll():
                    return delivery
                deadline = self._images[0].arrival + self._timeout if self._images else None
                self._changed.wait(deadline and deadline - monotonic())
            return None

    def poll(self) -> Delivery | None:
        """The newest frame that is ready, if any; those before it are dropped."""
        with self._changed:
            ready = [index for index in self._candidates() if self._is_ready(index)]
            for _ in range(ready[-1] if ready else 0):
                self._drop_oldest()
            return self._deliver() if ready else None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._bytes < LOSSLESS_BYTES and len(self._images) < LOSSLESS_FRAMES

    def _candidates(self) -> range:
        in_order = self._lossless or (self._images and self._images[0].is_spared)
        return range(min(len(self._images), 1) if in_order else len(self._images))

    def _is_ready(self, index: int) -> bool:
        waiting = self._images[index]
        if not self._paired or self._partner_is_silent:
            return True
        timed_out = monotonic() >= waiting.arrival + self._timeout
        return timed_out or self._partners.can_decide(waiting.moment)

    def _pop(self) -> Delivery:
        oldest = self._images.popleft()
        self._bytes -= len(oldest.image.data)
        return oldest

    def _drop_oldest(self) -> None:
        self._pop()
        self.dropped += 1

    def _deliver(self) -> Delivery:
        delivery = self._pop()
        self._changed.notify_all()
        decided, partner = (
            self._partners.can_decide(delivery.moment),
            self._partners.take(delivery.moment),
        )
        # After one time-out, images stop waiting until the partner is heard from again.
        self._partner_is_silent = self._paired and not decided and partner is None
        return replace(delivery, partner=partner)
