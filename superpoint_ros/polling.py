"""Reads subscriptions without the executor, whose waking costs ten times what reading does."""

import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from superpoint_core.frame import NANOSECONDS

NOT_UTF8 = "ignored a message whose text is not UTF-8"
_PAUSE_AFTER_ERROR = 0.05


class _Unserved(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, _: Any) -> bool:
        return False


def subscribe(node: Node, kind: Any, topic: str, qos: Any, **options: Any) -> Any:
    """A subscription whose messages stay with DDS until they are `unread`."""
    group = _Unserved()
    return node.create_subscription(
        kind, topic, lambda _: None, qos, callback_group=group, **options
    )


def unread(subscription: Any, most: int) -> Iterator[Any]:
    """The messages that have come, oldest first. Another thread may destroy the subscription."""
    for _ in range(most):
        try:
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        except InvalidHandle:
            return
        if taken is None:
            return
        yield taken[0]


def wait_for_any(node: Node, subscriptions: Iterable[Any], seconds: float) -> None:
    """Until one has a message. Only one thread at a time may wait for a subscription."""
    with ExitStack() as in_use:
        handles = []
        for subscription in subscriptions:
            with suppress(InvalidHandle):
                in_use.enter_context(subscription.handle)
                handles.append(subscription.handle)
        waiting = rclpy_implementation.WaitSet(len(handles), 0, 0, 0, 0, 0, node.context.handle)
        waiting.clear_entities()
        for handle in handles:
            waiting.add_subscription(handle)
        if handles:
            waiting.wait(round(seconds * NANOSECONDS))


class Receiver:
    """A thread that repeats `step`, which waits a moment for messages and hands them on."""

    def __init__(self, node: Node, name: str, step: Callable[[], None]) -> None:
        self._logger, self._step, self._closing = node.get_logger(), step, threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._step()
            except UnicodeDecodeError:  # rclpy cannot hand over a message with such a string
                self._logger.warning(NOT_UTF8, throttle_duration_sec=5)
            except Exception:  # a robot is better served by the next message than by a deaf node
                self._logger.error(traceback.format_exc(), throttle_duration_sec=5)
                self._closing.wait(_PAUSE_AFTER_ERROR)
