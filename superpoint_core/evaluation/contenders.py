"""What a replay runs on each frame: our front-end and a back-end, and ORB to set beside them."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.base import Backend
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.frontend.pipeline import Frontend, Result


class Contender:
    """With `fills_gaps`, a lost frame repeats the last pose."""

    def __init__(
        self,
        frontend: Frontend,
        statistics: RunStatistics,
        backend: Backend | None = None,
        fills_gaps: bool = False,
    ) -> None:
        self.frontend, self.statistics, self._backend = frontend, statistics, backend
        self._stand_in = np.eye(4) if fills_gaps else None

    def add(self, result: Result) -> Array | None:
        """Count the result, and return the frame's pose if it has one."""
        self.statistics.add(result)
        if self._backend is None or self.statistics.path is None:
            return None
        pose = self._backend.track(result.stamp, result.features)
        tracked = pose is not None
        if self._stand_in is not None:
            pose = self._stand_in = self._stand_in if pose is None else pose
        self.statistics.path.add(result.stamp, pose, tracked)
        return pose

    def close(self) -> None:
        if self._backend is not None:
            self._backend.close()
