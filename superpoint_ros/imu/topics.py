"""The subscriptions to an IMU, and the readings that they have brought."""

import threading
from collections import deque
from time import monotonic, sleep
from typing import Any

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.programs.node_settings import TransportSettings
from superpoint_core.sources.imu.readings import ImuJoiner, Reading
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_core.sources.imu.topics import choose_imu_topics
from superpoint_ros.health import SILENCE_SECONDS
from superpoint_ros.imu.decoding import decode_imu
from superpoint_ros.subscriptions import SensorSubscription

_MOST_READINGS = 2**16  # minutes of them, for a back-end that is behind a replay
_ON_ITS_WAY, _ANOTHER_CLOCK = NANOSECONDS, 10 * NANOSECONDS
_SEARCH_PERIOD, _POLL_SECONDS = 3.0, 0.002


class ImuTopics:
    """Any thread may use it. With `imu: auto` it listens on `imu`, where nobody need publish."""

    def __init__(self, node: Node, settings: ImuSettings, transport: TransportSettings) -> None:
        self._node, self.is_asked_for = node, settings.imu != "auto"
        try:
            names = [node.resolve_topic_name(name) for name in settings.imu_topics or ["imu"]]
        except Exception as error:  # rclpy's errors for bad names share no public base
            raise InputError(f"imu must name a topic, not {settings.imu!r}: {error}") from error
        self.is_asked_for |= names != [node.resolve_topic_name("imu", only_expand=True)]
        self.name, self._names = " and ".join(names), names
        self._subscriptions = [SensorSubscription.to_imu(node, each, transport) for each in names]
        self._joiner, self._readings = ImuJoiner(names), deque[Reading](maxlen=_MOST_READINGS)
        self._lock = threading.Lock()
        self._heard = dict.fromkeys(names, monotonic())
        self._last_reading, self._unreadable_until = monotonic(), 0.0
        self._search_due, self._unused = 0.0, ""
        self._received_at_time_out: int | None = None
        self.frame_id, self.received = "", 0
        self.newest: int | None = None  # the last reading's stamp

    @property
    def subscriptions(self) -> list[Any]:
        return [each.subscription for each in self._subscriptions]

    def is_published(self) -> bool:
        return all(self._node.count_publishers(name) for name in self._names)

    def refresh(self) -> None:
        self.read()
        for subscription in self._subscriptions:
            subscription.refresh()

    def read(self) -> None:
        with self._lock:
            now, count = monotonic(), self.received
            for name, subscription in zip(self._names, self._subscriptions, strict=True):
                for data in subscription.unread():
                    self._heard[name] = now
                    self._add(name, data)
            if self.received > count:
                self._last_reading = now

    def wait_for(self, stamp: int, deadline: float) -> None:
        """Reads until that stamp has come. After a time-out, none waits until more is heard."""
        self.read()
        if self.received == self._received_at_time_out:
            return
        if not self.received and not self.is_published():
            return
        while self.newest is None or 0 < stamp - self.newest < _ON_ITS_WAY:
            if monotonic() >= deadline:
                self._received_at_time_out = self.received
                return
            sleep(_POLL_SECONDS)
            self.read()

    def take(self, until: int | None = None) -> list[Reading]:
        """Those that were read, up to that stamp. None are held back that are of another clock."""
        with self._lock:
            readings, count = self._readings, len(self._readings)
            if until is not None and readings and readings[0].stamp < until + _ANOTHER_CLOCK:
                later = (at for at, each in enumerate(reversed(readings)) if each.stamp <= until)
                count -= next(later, count)
            return [readings.popleft() for _ in range(count)]

    def problem(self) -> str:
        """Why an IMU that was named, or has been heard, gives no readings."""
        now = monotonic()
        if now < self._unreadable_until:
            return f"messages on {self.name} are ignored: they cannot be read"
        if now - self._last_reading < SILENCE_SECONDS:
            return ""
        silent = [name for name in self._names if now - self._heard[name] >= SILENCE_SECONDS]
        if not silent:
            return (
                f"the IMU is not used: {self.name} brings no angular velocity and acceleration of "
                "the same time. Give imu one topic that has both, or GYRO,ACCEL"
            )
        if not self.is_asked_for and not self.received:
            return ""
        others = [name for name in self._published_topics() if name not in self._names]
        cause = f"IMU topics that exist: {', '.join(others) or 'none'}"
        cause = "it has a publisher" if self._node.count_publishers(silent[0]) else cause
        return f"no IMU message on {silent[0]} for {now - self._heard[silent[0]]:.0f} s; {cause}"

    def unused(self) -> str:
        """Names an IMU that is published while none is used."""
        if self.is_asked_for or self.received:
            return ""
        if monotonic() >= self._search_due:
            self._search_due, self._unused = monotonic() + _SEARCH_PERIOD, ""
            if names := [each for each in self._published_topics() if each not in self._names]:
                try:
                    advised = ",".join(choose_imu_topics(names, self._names[0]))
                except InputError:
                    advised = "TOPIC"
                self._unused = (
                    f"the IMU on {', '.join(names)} is not used: give imu:={advised}, or imu:=off"
                )
        return self._unused

    def _add(self, name: str, data: bytes) -> None:
        try:
            frame_id, stamp, turn, force = decode_imu(data)
        except InputError:
            self._unreadable_until = monotonic() + SILENCE_SECONDS
            return
        if name == self._names[0]:
            self.frame_id = frame_id
        for reading in self._joiner.add(name, stamp, turn, force):
            self._readings.append(reading)
            self.newest = reading.stamp
            self.received += 1

    def _published_topics(self) -> list[str]:
        return sorted(
            name
            for name, types in self._node.get_topic_names_and_types()
            if "sensor_msgs/msg/Imu" in types and self._node.count_publishers(name)
        )
