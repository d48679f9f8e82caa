"""Hands a recording's IMU readings out with its frames."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, InputWarning
from superpoint_core.imu import ImuCalibration
from superpoint_core.sources.imu.readings import Reading, samples_of

# An estimator that finds the time shift needs samples from a little after the image.
_LEAD = NANOSECONDS // 20
_BEFORE_THE_FIRST = NANOSECONDS
_LATE_START = 10 * NANOSECONDS
_JUMP = NANOSECONDS  # stamps that go back by more come from a clock that started again


def with_imu(
    frames: Iterable[Frame | BadFrame],
    readings: Iterable[Reading],
    calibration: ImuCalibration,
    note: Callable[[str], None] = lambda text: None,
) -> Iterator[Frame | BadFrame]:
    """Each good frame gets the samples since the last good one's, to 50 ms past its stamp."""
    batches = ImuBatches(readings, calibration.time_shift, note)
    for frame in frames:
        if isinstance(frame, Frame):
            frame = replace(frame, imu=samples_of(batches.until(frame.stamp), calibration))
            if problem := batches.problem():
                frame = replace(
                    frame, warnings=(*frame.warnings, InputWarning("imu_clock", problem))
                )
        yield frame
    if not batches.problem() and (problem := batches.problem(ended=True)):
        note(problem)


class ImuBatches:
    def __init__(
        self, readings: Iterable[Reading], time_shift: float, note: Callable[[str], None]
    ) -> None:
        self._readings, self._note = _without_strays(iter(readings)), note
        self._shift = round(time_shift * NANOSECONDS)
        self._waiting = deque[Reading]()
        self._after_jump: Reading | None = None  # waits for the images' clock to jump too
        self._newest: int | None = None
        self._last_frame: int | None = None
        self._first_gap: int | None = None  # from the first image to the first reading
        self._delivered = False

    def until(self, stamp: int) -> list[Reading]:
        now, last, self._last_frame = stamp + self._shift, self._last_frame, stamp
        starting = last is None
        if self._after_jump and last is not None:
            overdue = self._newest is not None and now > self._newest + _JUMP
            if starting := stamp < last or overdue:
                self._waiting = deque([self._after_jump])
                self._newest, self._after_jump = self._after_jump.stamp, None
        oldest = now - _BEFORE_THE_FIRST if starting or not self._delivered else None
        self._read_on(now, oldest if starting else None)
        batch = []
        while self._waiting and self._waiting[0].stamp <= now + _LEAD:
            reading = self._waiting.popleft()
            if oldest is None or reading.stamp >= oldest:
                batch.append(reading)
        self._delivered |= bool(batch)
        return batch

    def problem(self, ended: bool = False) -> str:
        """Why no sample has come, once it is clear that the IMU has not just started late."""
        if self._delivered or self._last_frame is None:
            return ""
        if self._first_gap is None:
            return "the IMU is not used: it has no readable samples"
        if not ended and self._waiting and self._first_gap < _LATE_START:
            return ""
        gap = self._first_gap / NANOSECONDS
        return (
            f"the IMU has no samples at the images' times: its stamps begin {abs(gap):.3f} s "
            f"{'after' if gap > 0 else 'before'} theirs. If it runs on another clock, "
            "give imu_time_shift"
        )

    def _read_on(self, now: int, oldest: int | None) -> None:
        while not self._after_jump and (self._newest is None or self._newest < now + _JUMP):
            if (reading := next(self._readings, None)) is None:
                return
            if self._first_gap is None:
                self._first_gap = reading.stamp - now
            if self._newest is None or reading.stamp > self._newest:
                self._newest = reading.stamp
                if oldest is None or reading.stamp >= oldest:
                    self._waiting.append(reading)
            elif reading.stamp < self._newest - _JUMP:
                self._after_jump = reading
            else:
                self._note("IMU samples whose stamps repeat or go back were left out")


def _without_strays(readings: Iterator[Reading]) -> Iterator[Reading]:
    """One wild stamp would otherwise hold up all the samples behind it."""
    before, current = None, next(readings, None)
    while current is not None:
        after = next(readings, None)
        neighbours_agree = before and after and abs(after.stamp - before.stamp) < _JUMP
        if not (before and neighbours_agree and abs(current.stamp - before.stamp) > _JUMP):
            yield current
            before = current
        current = after
