"""Finds the moments that an IMU did not measure: gaps, and readings at the end of its range."""

from collections import deque
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.slam.imu_stream import Readings

LONGEST_INTERVAL = 0.045  # seconds between samples
_PINNED = 4  # equal readings in a row
_LEAST_RANGE = np.repeat([5.0, 0.15], 3)
_KEPT = 100


class Flaw(NamedTuple):
    start: float
    end: float
    warning: InputWarning


class ImuFlaws:
    def __init__(self) -> None:
        self._flaws = deque[Flaw](maxlen=_KEPT)
        self._scanned = -np.inf
        self._largest = np.zeros(6)
        self._ranges = np.full(6, np.nan)  # where a reading has been seen to stick

    def scan(self, readings: Readings) -> None:
        """Looks at the samples that are new."""
        if readings.times[-1] < self._scanned:  # the clock started again
            self._flaws.clear()
            self._scanned = -np.inf
        new = int(readings.times.searchsorted(self._scanned, "right"))
        if new == len(readings):
            return
        first = max(new - _PINNED, 0)
        times, values, self._scanned = (
            readings.times[first:],
            readings.values[first:],
            readings.times[-1],
        )
        for index in np.flatnonzero(times[1:] - times[:-1] > LONGEST_INTERVAL):
            if first + index + 1 >= new:
                self._flaws.append(_gap(times[index], times[index + 1]))
        self._find_saturation(times, values)

    def within(self, start: float, end: float) -> InputWarning | None:
        found = (flaw for flaw in reversed(self._flaws) if flaw.start < end and flaw.end > start)
        return next((flaw.warning for flaw in found), None)

    def _find_saturation(self, times: Array, values: Array) -> None:
        """One axis sticks at its largest reading, while its sensor's others go on changing."""
        sizes = np.abs(values)
        self._largest = np.maximum(self._largest, sizes.max(axis=0))
        extreme = (sizes == self._largest) & (sizes > _LEAST_RANGE)
        if not extreme.any():
            return
        repeats = values[1:] == values[:-1]
        lives = ~repeats.reshape(-1, 2, 3).all(axis=2).repeat(3, axis=1)
        # Some drivers repeat a slower sensor's whole reading, so only live ones are counted.
        sticks = (repeats & lives & extreme[1:]).sum(axis=0) >= _PINNED - 1
        self._ranges[sticks] = self._largest[sticks]
        rows, axes = np.nonzero(extreme & (sizes == self._ranges))
        if len(rows):
            start, end = times[max(rows[0] - 1, 0)], times[rows[-1]]
            self._flaws.append(Flaw(start, end, _saturation(axes[0], self._ranges[axes[0]])))


def _gap(start: float, end: float) -> Flaw:
    text = (
        f"the IMU's samples have a gap of {end - start:.2f} s, over which it is not used: check "
        "that it runs at 25 Hz or more, and that its messages are not dropped"
    )
    return Flaw(start, end, InputWarning("imu_gap", text))


def _saturation(axis: int, limit: float) -> InputWarning:
    sensor, unit = ("accelerometer", "m/s²") if axis < 3 else ("gyroscope", "rad/s")
    return InputWarning(
        "imu_saturated",
        f"the {sensor} saturates at {limit:.3g} {unit} on its {'xyz'[axis % 3]} axis, and the IMU "
        "is not used while it does: choose a wider range in its driver",
    )
