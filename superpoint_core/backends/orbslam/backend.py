"""ORB-SLAM3 as a back-end that reads only `Features`."""

from collections.abc import Callable

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.base import Progress
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.backends.orbslam.canvas import Canvas
from superpoint_core.backends.orbslam.process import require_orbslam
from superpoint_core.backends.orbslam.session import Sensor, Session, settings_for
from superpoint_core.backends.rolling_shutter import RollingShutter
from superpoint_core.frontend.features import Features

_FEWEST_USEFUL = 100
_MAGNIFIED = 1.5


class OrbSlam:
    def __init__(
        self, monocular: bool, vocabulary: Callable[[str], str], rate: float, waits: bool
    ) -> None:
        """`vocabulary` gives DBoW2's text for a weights id. `rate` is the camera's, roughly."""
        require_orbslam()
        self._monocular, self._vocabulary, self._waits = monocular, vocabulary, waits
        self._rate, self.progress = rate, Progress()
        self._running: tuple[Session, Canvas] | None = None
        self._camera: tuple[object, ...] = ()
        self._shutter = RollingShutter()

    def track(self, stamp: int, features: Features) -> Array | None:
        if not len(features.intrinsics):
            return None
        # Stereo too runs in its RGB-D mode, which takes our depth where it would find its own.
        depth = features.depth if len(features.depth) else np.zeros(len(features), np.float32)
        camera = (features.image_size, *features.intrinsics, features.weights_id)
        if self._running is None or camera != self._camera:
            self.close()
            if (len(features) if self._monocular else (depth > 0).sum()) < _FEWEST_USEFUL:
                return None
            self._running, self._camera = self._start(features), camera
        session, canvas = self._running
        positions, magnified = canvas.place(self._shutter.straightened(stamp, features))
        uncertain = coupling.is_uncertain(features) | (magnified > _MAGNIFIED)
        usable, fewest = np.isfinite(magnified), 1
        if not session.has_map and self._monocular:
            uncertain[:] = False  # its start-up reads only octave 0
        elif not session.has_map:
            # It starts on any frame with enough points, and no matter how few have a depth.
            ready = (depth[usable] > 0).sum() >= _FEWEST_USEFUL
            usable, fewest = usable & ready, coupling.FEWEST_TO_START if ready else 1
        points = coupling.padded(coupling.as_points(features, positions, uncertain)[usable], fewest)
        depth = np.pad(depth[usable].clip(0), (0, len(points) - usable.sum()))
        return session.track(stamp, "track_points", canvas.size[::-1], points, depth)

    def map_points(self) -> Array:
        return self._running[0].map_points() if self._running else np.zeros((0, 3), np.float32)

    def close(self) -> None:
        if self._running:
            self._running[0].close()
        self._running = None

    def _start(self, features: Features) -> tuple[Session, Canvas]:
        canvas = Canvas.fitted(features)
        intrinsics = features.intrinsics - (0, 0, *canvas.origin)
        settings = settings_for(
            canvas.size, intrinsics, features.baseline, self._rate, len(features)
        )
        sensor: Sensor = "MONOCULAR" if self._monocular else "RGBD"
        vocabulary = self._vocabulary(features.weights_id)
        return Session(sensor, settings, vocabulary, True, self._waits, self.progress), canvas
