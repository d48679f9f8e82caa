"""Runs a node until a signal ends it."""

import gc
import signal
import threading
from collections.abc import Callable
from contextlib import closing
from typing import Any

import cv2
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from superpoint_core.errors import InputError
from superpoint_ros.polling import NOT_UTF8

_SIGNAL_POLL_SECONDS = 0.2


def start_ros(arguments: list[str] | None = None) -> None:
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's errors for bad arguments share no public base
        raise InputError(f"ROS could not start: {error}") from error


def spin(make_node: Callable[[], Any]) -> None:
    """The node has a `close` method."""
    start_ros()
    cv2.setNumThreads(1)  # its pool spins for longer than our few calls take
    stopping = threading.Event()
    try:
        node = make_node()
        gc.freeze()  # or each full collection, and the exit, would walk all that was imported
        # A flag rather than an exception, which could land anywhere inside rclpy.
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # a closed terminal, unless nohup
            numbers.append(signal.SIGHUP)
        for number in numbers:
            signal.signal(number, lambda *_: stopping.set())
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        with closing(node):  # whatever happens, since that saves the map
            while not stopping.is_set():
                try:
                    executor.spin_once(timeout_sec=_SIGNAL_POLL_SECONDS)
                except UnicodeDecodeError:  # rclpy cannot hand over a message with such a string
                    node.get_logger().warning(NOT_UTF8, throttle_duration_sec=5)
    except KeyboardInterrupt:
        pass
    finally:
        rclpy.try_shutdown()
