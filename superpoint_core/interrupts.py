"""Holding Ctrl-C back from code that it must not land in."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def held_interrupts() -> Iterator[list[int]]:
    """Yields the signals caught so far, and delivers the first once the block is over."""
    caught: list[int] = []
    with _handling(lambda number, _: caught.append(number)):
        yield caught
    if caught:
        signal.raise_signal(caught[0])


@contextmanager
def second_interrupt_ends(caught: list[int]) -> Iterator[None]:
    """Within `held_interrupts`, for a wait that may never end."""

    def handle(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) > 1:
            raise KeyboardInterrupt

    with _handling(handle):
        if len(caught) > 1:
            raise KeyboardInterrupt
        yield


@contextmanager
def _handling(handle: Callable[[int, object], None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()  # others get no signals
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    handlers = [signal.signal(each, handle) for each in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
