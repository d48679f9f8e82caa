"""The IMU's latest samples, which one thread may add to while others read."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.imu import ImuCalibration, ImuSamples

ACCELEROMETER, GYROSCOPE = slice(0, 3), slice(3, 6)  # among a reading's values, in GTSAM's order
_KEPT = 16384  # samples: 40 s at 400 Hz
_JUMP = 1.0  # seconds; stamps that go back by more come from a clock that started again
_LARGEST = 1e6  # in any unit that a driver might use


@dataclass(frozen=True, eq=False)
class Readings:
    """Linear between samples, and constant beyond the first and the last."""

    times: Array  # seconds on the stream's clock, rising
    values: Array  # (N, 6)

    def __len__(self) -> int:
        return len(self.times)

    def around(self, start: float, end: float) -> "Readings":
        """Those in the span, and one more on each side where there is one."""
        first, last = self.times.searchsorted((start, end))
        some = slice(max(first - 1, 0), last + 1)
        return Readings(self.times[some], self.values[some])

    def at(self, times: Array) -> Array:
        place = np.interp(times, self.times, np.arange(len(self), dtype=float))
        before = place.astype(int)
        first, second = self.values[before], self.values.take(before + 1, 0, mode="clip")
        return first + (second - first) * (place - before)[..., None]

    def integral(self) -> "Readings":
        areas = (self.values[1:] + self.values[:-1]) * (np.diff(self.times)[:, None] / 2)
        return Readings(self.times, np.concatenate([0 * self.values[:1], areas.cumsum(axis=0)]))


class ImuStream:
    """Samples that are not finite, or whose stamps repeat or go back a little, are left out."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._origin: int | None = None
        self._rows = np.zeros((0, 7))
        self.readings = Readings(self._rows[:, 0], self._rows[:, 1:])  # never changed in place
        self.calibration: ImuCalibration | None = None  # None until an IMU is announced
        self.received = 0

    def add(self, samples: ImuSamples) -> None:
        with self._lock:
            self.calibration = samples.calibration
            if not len(samples):
                return
            origin, known = self._origin_for(int(samples.stamps[0])), self.readings.times
            rows, count = list[tuple[float, ...]](), len(known)
            newest = last = float(known[-1]) if count else -math.inf
            columns = samples.stamps, samples.acceleration, samples.angular_velocity
            for stamp, force, rate in zip(*(each.tolist() for each in columns), strict=True):
                if not all(abs(value) < _LARGEST for value in force + rate):
                    continue
                time = (stamp - origin) / NANOSECONDS
                if time < last - _JUMP:
                    self._rows, rows, count, newest = np.zeros((0, 7)), [], 0, -math.inf
                if time > newest:
                    rows.append((time, *force, *rate))
                newest, last = max(newest, time), time
            self._append(np.array(rows).reshape(-1, 7), count)

    def time_of(self, stamp: int) -> float:
        """A camera's stamp on the stream's clock, by the calibration's time shift."""
        with self._lock:
            shift = self.calibration.time_shift if self.calibration else 0.0
            return (stamp - self._origin_for(stamp)) / NANOSECONDS + shift

    def stamp_of(self, time: float) -> int:
        assert self.calibration and self._origin is not None
        return self._origin + round((time - self.calibration.time_shift) * NANOSECONDS)

    def _origin_for(self, stamp: int) -> int:
        self._origin = stamp if self._origin is None else self._origin
        return self._origin

    def _append(self, rows: Array, count: int) -> None:
        if count + len(rows) > len(self._rows):  # into a new array, since the old may be in use
            kept = self._rows[max(count - _KEPT, 0) : count]
            self._rows, count = np.empty((_KEPT * 2 + len(rows), 7), order="F"), len(kept)
            self._rows[:count] = kept
        self._rows[count : count + len(rows)] = rows
        used = self._rows[: count + len(rows)]
        self.readings = Readings(used[:, 0], used[:, 1:])
        self.received += len(rows)
