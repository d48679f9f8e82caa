"""Looks for a sensor in ROS's graph: often while it is new or silent, and seldom after that."""

from collections.abc import Callable
from time import monotonic

from rclpy.node import Node

_SOON, _LATER = 0.18, 1.0  # seconds between two looks; the first is under a receiver's longest wait
_SILENCE, _SETTLING = 0.2, 3.0  # seconds


class Refresher:
    """`refresh` runs on the executor's thread, where subscriptions can safely be replaced."""

    def __init__(self, node: Node, refresh: Callable[[], None]) -> None:
        self._guard = node.create_guard_condition(refresh)
        self._heard_at = self._silent_at = self._refreshed_at = monotonic()

    def note(self, was_heard: bool) -> None:
        """After each of a receiver's waits."""
        now = monotonic()
        if was_heard:
            self._heard_at = now
        elif now - self._heard_at >= _SILENCE:
            self._silent_at = now
        if now - self._refreshed_at >= (_SOON if now - self._silent_at < _SETTLING else _LATER):
            self._refreshed_at = now
            self._guard.trigger()
