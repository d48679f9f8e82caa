"""Reads subscriptions without the executor, whose waking costs ten times what reading does."""

import threading
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS

NOT_UTF8 = "ignored a message whose text is not UTF-8"
_PAUSE_AFTER_ERROR = 0.05


class _Unserved(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, _: Any) -> bool:
        return False


def subscribe(node: Node, kind: Any, topic: str, qos: Any) -> Any:
    """A subscription whose messages stay with DDS until they are `unread`."""
    group = _Unserved()
    return node.create_subscription(
        kind, topic, lambda _: None, qos, callback_group=group, raw=True
    )


def unread(subscription: Any, most: int) -> list[bytes]:
    """The messages that have come, oldest first. Another thread may destroy the subscription."""
    messages, handle, kind = list[bytes](), subscription.handle, subscription.msg_type
    try:
        with handle:
            while len(messages) < most and (taken := handle.take_message(kind, True)):
                messages.append(taken[0])
    except InvalidHandle:
        pass
    return messages


class Waiter:
    """For one thread, which alone may wait for its subscriptions."""

    def __init__(self, node: Node) -> None:
        self._context, self._wait_sets = node.context.handle, dict[int, Any]()  # by their sizes

    def wait_for_any(self, subscriptions: Iterable[Any], seconds: float) -> None:
        """Until one has a message."""
        handles = []
        try:
            for subscription in subscriptions:
                with suppress(InvalidHandle):
                    subscription.handle.__enter__()  # so that it is not destroyed meanwhile
                    handles.append(subscription.handle)
            if handles:
                self._wait(handles, round(seconds * NANOSECONDS))
        finally:
            for handle in handles:
                handle.__exit__(None, None, None)

    def _wait(self, handles: list[Any], nanoseconds: int) -> None:
        if (size := len(handles)) not in self._wait_sets:
            self._wait_sets[size] = rclpy_implementation.WaitSet(size, 0, 0, 0, 0, 0, self._context)
        waiting = self._wait_sets[size]
        waiting.clear_entities()
        for handle in handles:
            waiting.add_subscription(handle)
        waiting.wait(nanoseconds)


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
            except InputError as error:
                self._logger.warning(str(error), throttle_duration_sec=5)
            except Exception:  # a robot is better served by the next message than by a deaf node
                self._logger.error(traceback.format_exc(), throttle_duration_sec=5)
                self._closing.wait(_PAUSE_AFTER_ERROR)
