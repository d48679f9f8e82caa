"""Compares an IMU with the camera's path over the last few seconds, and names what differs."""

from collections import deque
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.slam.imu_flaws import ImuFlaws
from superpoint_core.slam.imu_mismatches import (
    USUAL_DELAY,
    Accelerations,
    Mismatch,
    Rotations,
)
from superpoint_core.slam.imu_stream import Readings

# All in seconds.
_SHORTEST_STEP, LONGEST_STEP = 0.095, 0.55
_WINDOW, _WINDOW_TO_NAME = 4.0, 1.2
_PERIOD, _PERIOD_WHEN_SETTLED = 0.28, 1.0
_LONGEST_DELAY = 2.0
_FEWEST_STEPS = 5
_TIMES_TO_NAME, _TIMES_TO_NAME_UNEXPLAINED = 2, 6


class _Sighting(NamedTuple):
    time: float
    world_from_imu: Array
    world: int


class ImuComparison:
    """A mismatch stops the IMU's use at once. It is reported when it has shown itself again."""

    def __init__(self) -> None:
        self._sightings = deque[_Sighting]()
        self._judged_at, self._delay = -np.inf, 0.0
        self._suspected: Mismatch | None = None
        self._named: Mismatch | None = None
        self._times, self._suspected_at, self._confirmed_at = 0, -np.inf, np.inf
        self._gyroscope_follows = self._accelerometer_follows = self._is_clear = False

    @property
    def fault(self) -> InputWarning | None:
        return self._named and self._named.warning

    @property
    def is_suspect(self) -> bool:
        return self._suspected is not None

    @property
    def is_confirmed(self) -> bool:
        return self._gyroscope_follows and self._accelerometer_follows

    @property
    def is_credible(self) -> bool:
        return self.is_confirmed or self._is_clear

    def add(self, time: float, world_from_imu: Array, world: int) -> None:
        sightings = self._sightings
        if sightings and (time < sightings[-1].time or world != sightings[-1].world):
            sightings.clear()
            self._judged_at = -np.inf
        if not sightings or time - sightings[-1].time >= _SHORTEST_STEP:
            sightings.append(_Sighting(time, world_from_imu, world))
        while time - sightings[0].time > _WINDOW:
            sightings.popleft()

    def judge(self, readings: Readings, flaws: ImuFlaws, is_metric: bool) -> None:
        now, is_settled = self._sightings[-1].time, self.is_confirmed and not self._suspected
        period = _PERIOD_WHEN_SETTLED if is_settled or self._named else _PERIOD
        if len(self._sightings) <= _FEWEST_STEPS or now - self._judged_at < period or not readings:
            return
        self._judged_at = now
        times = np.array([each.time for each in self._sightings])
        poses = np.array([each.world_from_imu for each in self._sightings])
        usable = np.diff(times) < LONGEST_STEP
        usable &= (times[:-1] >= readings.times[0]) & (times[1:] <= readings.times[-1])
        if flaws.within(times[0] - USUAL_DELAY, now + USUAL_DELAY):
            spans = zip(times[:-1] - USUAL_DELAY, times[1:] + USUAL_DELAY, strict=True)
            usable &= [not flaws.within(*span) for span in spans]
        if usable.sum() < _FEWEST_STEPS:
            return
        integral = readings.around(times[0] - _LONGEST_DELAY, now + _LONGEST_DELAY).integral()
        rotations = Rotations(times, poses, usable, integral)
        self._delay, agrees = rotations.usual_delay(self._delay)
        found, cleared = None, False
        if not agrees:
            found = rotations.mismatch(self._delay, _LONGEST_DELAY)
        else:
            self._gyroscope_follows |= rotations.are_telling
            forces = Accelerations(times + self._delay, poses, usable, integral, is_metric)
            found = forces.mismatch()
            self._accelerometer_follows |= found is None and forces.confirm()
            cleared = self._is_cleared(rotations, forces)
        self._confirmed_at = min(self._confirmed_at, now) if self.is_confirmed else np.inf
        if found and now - self._confirmed_at < _WINDOW:  # the first motion was too slight to tell
            self._gyroscope_follows = self._accelerometer_follows = False
        self._conclude(found, cleared, np.diff(times)[usable].sum() >= _WINDOW_TO_NAME)

    def _is_cleared(self, rotations: Rotations, forces: Accelerations) -> bool:
        """Agreement says nothing of a fault that the present motion would not show."""
        named = self._named
        if named is None:
            return False
        return forces.refute(named) if named.is_of_forces else rotations.refute(named, self._delay)

    def _conclude(self, found: Mismatch | None, cleared: bool, may_name: bool) -> None:
        before, self._suspected = self._suspected, found
        if found is None:
            self._is_clear |= may_name and abs(self._judged_at - self._suspected_at) > _WINDOW
            self._named = None if cleared else self._named
            return
        self._suspected_at, self._is_clear = self._judged_at, False
        is_again = before is not None and before.warning.kind == found.warning.kind
        self._times = self._times + 1 if is_again else 1
        is_explained, named = found.correction is not None, self._named
        if named and (named.warning.kind == found.warning.kind or not is_explained):
            return
        needed = _TIMES_TO_NAME if is_explained else _TIMES_TO_NAME_UNEXPLAINED
        if may_name and self._times >= needed:
            self._named = found
