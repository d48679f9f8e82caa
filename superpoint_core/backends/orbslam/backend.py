"""ORB-SLAM3 as a back-end that reads only `Features`."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.backends.orbslam.canvas import Canvas
from superpoint_core.backends.orbslam.process import require_orbslam
from superpoint_core.backends.orbslam.session import Sensor, Session, settings_for
from superpoint_core.backends.protocol import BackendError, Rig
from superpoint_core.backends.rolling_shutter import RollingShutter
from superpoint_core.backends.shipped_vocabularies import vocabulary_text
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.poses import inverse
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion

_FEWEST_USEFUL = 100
_MAGNIFIED = 1.5


class OrbSlam:
    def __init__(self, rig: Rig, vocabulary: str, waits: bool) -> None:
        """`vocabulary` is the user's own file, if any."""
        require_orbslam()
        self._monocular, self._rate, self._waits = not rig.has_depth, rig.rate, waits
        self._vocabulary = cache(partial(vocabulary_text, own=vocabulary))
        if vocabulary:
            self._vocabulary("")  # so that it fails now
        self._canvas: Canvas | None = None
        self._camera: tuple[object, ...] = ()
        self._shutter, self._is_closed = RollingShutter(), False
        self._last = CameraEstimate()
        self._load()

    def _load(self) -> None:
        self._session = Session(True, self._waits, self._last)
        try:
            if self._is_closed:
                raise BackendError("ORB-SLAM3 was closed")
            self._session.load()
        except BaseException:
            self._session.close()
            raise

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        # Stereo too runs in its RGB-D mode, which takes our depth where it would find its own.
        depth = features.depth if len(features.depth) else np.zeros(len(features), np.float32)
        camera = (features.image_size, *features.intrinsics, features.weights_id)
        if self._canvas and camera != self._camera:
            self._session.close()
            self._canvas = None
            self._load()
        if self._canvas is None:
            if (len(features) if self._monocular else (depth > 0).sum()) < _FEWEST_USEFUL:
                return CameraEstimate(maps=self._last.maps, corrections=self._last.corrections)
            self._canvas, self._camera = self._start(features), camera
        session, canvas = self._session, self._canvas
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
        now = session.track(stamp, "track_points", canvas.size[::-1], points, depth)
        if now.world_from_camera is None:
            return now
        last, self._last = self._last, now
        if last.world_from_camera is None or last.maps != now.maps:
            return now
        step, nominal = inverse(last.world_from_camera) @ now.world_from_camera, np.eye(6) * 1e-5
        return replace(now, motion=Motion(step, nominal, nominal))

    def map_points(self) -> Array:
        return self._session.map_points() if self._canvas else np.zeros((0, 3), np.float32)

    def close(self) -> None:
        self._is_closed = True
        self._session.close()

    def _start(self, features: Features) -> Canvas:
        canvas = Canvas.fitted(features)
        intrinsics = features.intrinsics - (0, 0, *canvas.origin)
        settings = settings_for(
            canvas.size, intrinsics, features.baseline, self._rate(), len(features)
        )
        sensor: Sensor = "MONOCULAR" if self._monocular else "RGBD"
        self._session.start(sensor, settings, self._vocabulary(features.weights_id))
        return canvas
