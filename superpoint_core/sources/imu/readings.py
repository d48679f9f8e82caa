"""Single IMU readings, from `sensor_msgs/Imu` that is whole or split over two topics."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.frame import NANOSECONDS
from superpoint_core.imu import ImuCalibration, ImuSamples

Vector = tuple[float, float, float]
# Across a longer silence of the accelerometer, a straight line would be an invention.
_LONGEST_INTERPOLATION = NANOSECONDS // 10
_MOST_WAITING = 4096


class Reading(NamedTuple):
    stamp: int
    angular_velocity: Vector
    acceleration: Vector


def samples_of(readings: Sequence[Reading], calibration: ImuCalibration) -> ImuSamples:
    return ImuSamples(
        np.array([each.stamp for each in readings], np.int64),
        np.array([each.angular_velocity for each in readings], float).reshape(-1, 3),
        np.array([each.acceleration for each in readings], float).reshape(-1, 3),
        calibration,
    )


def readings_of(samples: ImuSamples) -> Iterator[Reading]:
    gyro, accelerometer = samples.angular_velocity.tolist(), samples.acceleration.tolist()
    return map(Reading, samples.stamps.tolist(), map(tuple, gyro), map(tuple, accelerometer))


def parts_of(message: Any) -> tuple[Vector | None, Vector | None]:
    """Angular velocity and acceleration; None for one that the message marks as absent."""
    return (
        _vector(message.angular_velocity, message.angular_velocity_covariance),
        _vector(message.linear_acceleration, message.linear_acceleration_covariance),
    )


def _vector(value: Any, covariance: Sequence[float]) -> Vector | None:
    return None if covariance[0] == -1 else (value.x, value.y, value.z)


class ImuJoiner:
    """Turns the messages of one or two topics into readings. Not thread-safe.

    Of two topics the first is the gyro's. The acceleration is interpolated to its stamps, so a
    reading comes out once the accelerometer has passed it.
    """

    def __init__(self, topics: Sequence[str]) -> None:
        self._topics = list(topics)
        self._gyro = deque[tuple[int, Vector]](maxlen=_MOST_WAITING)
        self._accelerometer = deque[tuple[int, Vector]](maxlen=_MOST_WAITING)

    def add(
        self, topic: str, stamp: int, turn: Vector | None, force: Vector | None
    ) -> list[Reading]:
        """The readings that a message with these parts completes, oldest first."""
        if len(self._topics) == 1:
            return [Reading(stamp, turn, force)] if turn and force else []
        is_gyro = topic == self._topics[0]
        return self.add_half(stamp, is_gyro, turn if is_gyro else force)

    def add_half(self, stamp: int, is_gyro: bool, value: Vector | None) -> list[Reading]:
        queue = self._gyro if is_gyro else self._accelerometer
        if queue and stamp < queue[-1][0] - NANOSECONDS:  # the clock has jumped back
            self._gyro.clear()
            self._accelerometer.clear()
        if value and (not queue or stamp > queue[-1][0]):
            queue.append((stamp, value))
        return list(self._completed())

    def _completed(self) -> Iterator[Reading]:
        gyro, forces = self._gyro, self._accelerometer
        while gyro and forces and gyro[0][0] <= forces[-1][0]:
            stamp, turn = gyro.popleft()
            while len(forces) > 1 and forces[1][0] <= stamp:
                forces.popleft()
            start, before = forces[0]
            if start == stamp:
                yield Reading(stamp, turn, before)
            elif start < stamp and forces[1][0] - start <= _LONGEST_INTERPOLATION:
                end, after = forces[1]
                share = (stamp - start) / (end - start)
                x, y, z = (a + share * (b - a) for a, b in zip(before, after, strict=True))
                yield Reading(stamp, turn, (x, y, z))
