"""Runs a node until a signal ends it."""

import gc
import os
import signal
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import cv2
import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from superpoint_core.errors import InputError
from superpoint_ros.polling import NOT_UTF8


def start_ros(arguments: list[str] | None = None) -> None:
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's errors for bad arguments share no public base
        raise InputError(f"ROS could not start: {error}") from error


def spin(make_node: Callable[[], Any]) -> None:
    """The node has a `close` method."""
    start_ros()
    cv2.setNumThreads(1)  # its pool spins for longer than our few calls take
    try:
        node = make_node()
        gc.freeze()  # or each full collection, and the exit, would walk all that was imported
        stopping = _set_by_a_signal(node)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        with closing(node):  # whatever happens, since that saves the map
            while not stopping.is_set():
                try:
                    executor.spin_once()
                except UnicodeDecodeError:  # rclpy cannot hand over a message with such a string
                    node.get_logger().warning(NOT_UTF8, throttle_duration_sec=5)
    except KeyboardInterrupt:
        pass
    finally:
        rclpy.try_shutdown()


def _set_by_a_signal(node: Any) -> threading.Event:
    """A flag rather than an exception, which could land anywhere inside rclpy.

    No handler runs while the executor waits, so a thread hears of the signal and wakes it.
    """
    stopping, (heard, told) = threading.Event(), os.pipe()
    guard = node.create_guard_condition(lambda: None)

    def wake() -> None:
        with suppress(InvalidHandle):  # once the node has ended
            while os.read(heard, 1):
                guard.trigger()

    os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)
    threading.Thread(target=wake, name="signals", daemon=True).start()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # a closed terminal, unless nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: stopping.set())
    return stopping
