"""How far each point has moved in the image since a reference frame."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.tracking import Flow


class AccumulatedFlow:
    """Chains the tracker's steps. Each array has a row for each of the latest frame's points."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self.shifts: Array = np.zeros((0, 2), np.float32)  # NaN for a point that came later
        self.stood: Array = np.zeros(0, bool)  # while the camera was last at rest
        self.frames = self.points_at_start = 0

    def advance(self, steps: Flow, count: int) -> None:
        shifts, stood = np.full((count, 2), np.nan, np.float32), np.zeros(count, bool)
        if len(self.shifts):
            shifts[steps.rows] = self.shifts.take(steps.previous_rows, 0) + steps.shifts
            stood[steps.rows] = self.stood.take(steps.previous_rows)
        self.shifts, self.stood = shifts, stood
        self.frames += 1

    def followed(self) -> tuple[Array, Array]:
        """The rows that go back to the reference frame, and how far they moved over the scale."""
        moved = lengths(self.shifts)
        rows = np.flatnonzero(moved >= 0)
        return rows, moved[rows] / self._scale

    def restart(self) -> None:
        """The latest frame becomes the reference."""
        self.shifts = np.zeros_like(self.shifts)
        self.frames, self.points_at_start = 0, len(self.shifts)
