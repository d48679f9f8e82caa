"""The player's other half: hears the node's results to pace, record, count and draw them."""

import threading
from argparse import Namespace
from collections import deque
from functools import partial
from time import monotonic
from typing import Any

import cv2
import numpy as np
from rclpy.node import Node
from rclpy.qos import HistoryPolicy, QoSProfile
from rclpy.serialization import deserialize_message

from superpoint_core.errors import InputError
from superpoint_core.evaluation.replay import Distribution
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.exports.messages import FEATURES_TYPE, MATCHES_TYPE
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.files import write_atomically
from superpoint_core.frame import Frame
from superpoint_core.grey import to_grey
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.msg import Features, Matches

_PATIENCE_SECONDS = 10.0
_REMEMBERED_FRAMES = 64


class ResultListener:
    def __init__(self, node: Node, options: Namespace) -> None:
        self._node, self._options = node, options
        self._changed = threading.Condition()
        self._bag: ResultsBag | None = None
        self._failure: OSError | None = None
        # For each message type: the frames still unanswered, with the time each was sent.
        self._awaited: dict[str, deque[tuple[Frame, float]]] = {}
        self._subscriptions = []
        for name, kind, topic in (
            (MATCHES_TYPE, Matches, "matches"),
            (FEATURES_TYPE, Features, "features"),
        ):
            self._awaited[name] = deque(maxlen=_REMEMBERED_FRAMES)
            qos = QoSProfile(history=HistoryPolicy.KEEP_ALL)
            callback = partial(self._receive, name, kind)
            self._subscriptions.append(
                node.create_subscription(kind, topic, callback, qos, raw=True)
            )
        self._sent = self._answered = 0
        self._first_answer = self._last_answer = 0.0
        self._latency, self._matches = Distribution(), Distribution()
        self._painter = TrackPainter()
        self._last_drawn: tuple[Frame, Any] | None = None

    def hears_a_node(self) -> bool:
        if hasattr(self._subscriptions[0], "get_publisher_count"):
            return all(subscription.get_publisher_count() for subscription in self._subscriptions)
        # Humble knows only who has announced the topic, a moment before the two are matched.
        return all(self._node.count_publishers(each.topic_name) for each in self._subscriptions)

    def expect(self, frame: Frame) -> None:
        with self._changed:
            self._sent += 1
            for awaited in self._awaited.values():
                awaited.append((frame, monotonic()))

    def wait_until_at_most(self, unanswered: int) -> None:
        def caught_up() -> bool:
            return bool(self._failure) or max(map(len, self._awaited.values())) <= unanswered

        with self._changed:
            while not caught_up():
                if not self._changed.wait(_PATIENCE_SECONDS):
                    raise InputError(f"the node has sent no result for {_PATIENCE_SECONDS:g} s")
            if self._failure:
                raise self._failure

    def _receive(self, name: str, kind: Any, data: bytes) -> None:
        now, message = monotonic(), deserialize_message(data, kind)
        stamp = stamp_of(message)
        self._record(name, stamp, data)
        with self._changed:
            awaited = self._awaited[name]
            if any(frame.stamp == stamp for frame, _ in awaited):
                while awaited[0][0].stamp != stamp:  # the node dropped or rejected these
                    awaited.popleft()
                frame, sent = awaited.popleft()
                if kind is Matches:
                    self._latency.add((now - sent) * 1000)
                else:
                    points = np.reshape(message.keypoints, (-1, 2))
                    self._painter.remember(np.asarray(message.track_ids), points)
                    self._last_drawn = frame, np.asarray(message.track_ages)
            if kind is Matches:
                self._answered += 1
                self._first_answer, self._last_answer = self._first_answer or now, now
                self._matches.add(len(message.indices))
            self._changed.notify_all()

    def _record(self, name: str, stamp: int, data: bytes) -> None:
        if self._options.record and not self._failure:
            try:
                self._bag = self._bag or ResultsBag(self._options.record)
                self._bag.add_serialised(stamp, {name: data})
            except OSError as error:
                self._failure = error

    def close(self) -> None:
        if self._bag is not None:
            self._bag.close()
        if self._options.stats and self._answered:
            rate = (self._answered - 1) / max(self._last_answer - self._first_answer, 1e-9)
            latency = self._latency.quantile
            print(f"frames:     {self._answered} of {self._sent} processed")
            print(f"frame rate: {rate:.1f} Hz")
            print(f"latency:    median {latency(0.5):.1f} ms, p99 {latency(0.99):.1f} ms")
            print(f"matches:    median {self._matches.quantile(0.5):.0f} a frame")
        if self._options.picture and self._last_drawn:
            frame, ages = self._last_drawn
            picture, path = self._painter.draw(to_grey(frame.image), ages), self._options.picture
            suffix = ".jpg" if path.suffix.lower() in (".jpg", ".jpeg") else ".png"
            write_atomically(path, cv2.imencode(suffix, picture)[1].tobytes())
            print(f"picture:    {path}")
