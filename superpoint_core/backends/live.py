"""Runs a back-end on a stream of which nothing is known beforehand, and keeps its state."""

from collections.abc import Callable
from typing import Literal

from superpoint_core.arrays import Array
from superpoint_core.backends.base import Backend, BackendError, Progress
from superpoint_core.backends.selection import BackendSettings, open_backend
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Mode
from superpoint_core.frontend.features import Features

State = Literal["waiting", "starting", "tracking", "lost"]
_USUAL_RATE = 30.0
_FRAMES_WITHOUT_DEPTH = 15  # after which one camera is assumed


class LiveBackend:
    def __init__(
        self,
        settings: BackendSettings,
        mode: Mode | None,
        waits: bool,
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._given_mode, self._waits, self._warn = settings, mode, waits, warn
        open_backend(settings, mode or "rgbd", False, _USUAL_RATE, waits).close()  # to fail now
        self._backend: Backend | None = None
        self._mode: Mode | None = None
        self._without_depth = 0
        self._stamp: int | None = None
        self.rate = _USUAL_RATE
        self.state: State = "waiting"
        self.progress = Progress()

    @property
    def is_metric(self) -> bool:
        return self._mode != "mono"

    def note_stamp(self, stamp: int) -> None:
        """Of every frame that comes, also one that will be dropped."""
        if self._stamp is not None and 0 < stamp - self._stamp < NANOSECONDS:
            self.rate = NANOSECONDS / (stamp - self._stamp)
        self._stamp = stamp

    def track(self, stamp: int, features: Features) -> Array | None:
        self.state = "lost" if self.progress.maps else "starting"
        if not len(features.intrinsics):
            raise InputError("the features are not calibrated: give the front-end a camera_info")
        if (mode := self._mode_for(features)) is None:
            return None
        if self._backend is None or mode != self._mode:
            self.close()
            self._backend = open_backend(self._settings, mode, False, self.rate, self._waits)
            self._backend.progress, self._mode = self.progress, mode
        if mode != "mono" and len(features) and not len(features.depth):
            self._warn("the features have no depth: see the front-end's warnings")
        try:
            pose = self._backend.track(stamp, features)
        except BackendError as error:
            self.close()
            raise BackendError(f"{error}. It starts again, with a new map") from error
        if pose is not None:
            self.state = "tracking"
        return pose

    def map_points(self) -> Array:
        assert self._backend
        return self._backend.map_points()

    def close(self) -> None:
        if self._backend:
            self._backend.close()
        self._backend = None

    def _mode_for(self, features: Features) -> Mode | None:
        if self._given_mode:
            return self._given_mode
        if len(features.depth) or self._mode == "rgbd":
            return "rgbd"
        self._without_depth += bool(len(features))
        return "mono" if self._without_depth > _FRAMES_WITHOUT_DEPTH else None
