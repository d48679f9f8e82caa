"""Hands images from the executor to the worker, with their partners, and accounts for each."""

import threading
from collections import deque
from dataclasses import dataclass
from time import monotonic
from typing import Any

from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.pairing import Partners
from superpoint_core.sources.ros_images import stamp_of

LOSSLESS_BYTES, LOSSLESS_FRAMES = 2**28, 1000
_LIVE_PARTNERS = 8
# In a replay, order matters more than delay.
_LOSSLESS_PARTNER_SECONDS = 2.0


@dataclass(frozen=True)
class Delivery:
    image: Any
    arrival: float
    partner: Any = None


class Inbox:
    def __init__(self, settings: NodeSettings) -> None:
        self._lossless, self._paired = settings.lossless, settings.mode != "mono"
        self._timeout = settings.partner_timeout
        if self._lossless:
            self._timeout = max(self._timeout, _LOSSLESS_PARTNER_SECONDS)
        self._changed = threading.Condition()
        self._images: deque[Delivery] = deque()
        self._partners = Partners[Any](settings.sync_tolerance)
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
            # Holding up the executor leaves the backlog with DDS, which slows a reliable publisher.
            self._changed.wait_for(lambda: self._closed or not self._lossless or self._has_room())
            self.received += 1
            self._images.append(Delivery(message, monotonic()))
            self._bytes += len(message.data)
            # With partners, older images stay: a partner that lags may complete only those.
            while not self._lossless and len(self._images) > (
                _LIVE_PARTNERS if self._paired else 1
            ):
                self._drop_oldest()
            self._changed.notify_all()

    def put_partner(self, message: Any) -> None:
        with self._changed:
            room = _LIVE_PARTNERS
            if self._lossless:
                room = len(self._images) + min(LOSSLESS_BYTES // (len(message.data) + 1), 100) + 1
            self._partners.add(stamp_of(message), message, room)
            self._partner_is_silent = False
            self._changed.notify_all()

    def take(self) -> Delivery | None:
        """Block until a frame is ready; None once closed."""
        with self._changed:
            while not self._closed:
                ready = [index for index in self._candidates() if self._is_ready(index)]
                if ready:
                    for _ in range(ready[-1]):
                        self._drop_oldest()
                    return self._deliver()
                deadline = self._images[0].arrival + self._timeout if self._images else None
                self._changed.wait(deadline and deadline - monotonic())
            return None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._bytes < LOSSLESS_BYTES and len(self._images) < LOSSLESS_FRAMES

    def _candidates(self) -> range:
        return range(min(len(self._images), 1) if self._lossless else len(self._images))

    def _is_ready(self, index: int) -> bool:
        waiting = self._images[index]
        if not self._paired or self._partner_is_silent:
            return True
        timed_out = monotonic() >= waiting.arrival + self._timeout
        return timed_out or self._partners.can_decide(stamp_of(waiting.image))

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
        stamp = stamp_of(delivery.image)
        # After one time-out, images stop waiting until the partner is heard from again.
        self._partner_is_silent = self._paired and not self._partners.can_decide(stamp)
        return Delivery(delivery.image, delivery.arrival, self._partners.take(stamp))
