"""ORB-SLAM3 as a back-end that reads only `Features`."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.backends.orbslam.canvas import Canvas
from superpoint_core.backends.orbslam.inliers import Inliers
from superpoint_core.backends.orbslam.keyframes import Keyframes
from superpoint_core.backends.orbslam.motion import MotionModel
from superpoint_core.backends.orbslam.process import require_orbslam
from superpoint_core.backends.orbslam.session import Sensor, Session, Tracked, settings_for
from superpoint_core.backends.protocol import BackendError, Rig
from superpoint_core.backends.rolling_shutter import RollingShutter
from superpoint_core.backends.shipped_vocabularies import vocabulary_text
from superpoint_core.frame import Concern
from superpoint_core.frontend.features import Features
from superpoint_core.slam.camera_estimate import CameraEstimate
from superpoint_core.slam.observations import is_stereo

_FEWEST_USEFUL = 100
_MAGNIFIED = 1.5
# It takes a disparity to be as noisy as a keypoint. A depth image is far better than that, and
# weighed so lightly, it lets the map bend in front of flat walls.
_DEPTH_IMAGE_GAIN = 4
_SMALLEST_SIDE = 480  # px
_SMALL_IMAGE = Concern(
    "small_image",
    f"on images under {_SMALLEST_SIDE} px wide, ORB-SLAM3 may drift by metres while it tracks: "
    "give it larger ones, or use the back-end reference",
)


class OrbSlam:
    _motions: MotionModel  # made for each camera

    def __init__(self, rig: Rig, vocabulary: str, waits: bool) -> None:
        """`vocabulary` is the user's own file, if any."""
        require_orbslam()
        self._monocular, self._rate, self._waits = not rig.has_depth, rig.rate, waits
        self._vocabulary = cache(partial(vocabulary_text, own=vocabulary))
        if vocabulary:
            self._vocabulary("")  # so that it fails now
        self._canvas: Canvas | None = None
        self._camera: tuple[object, ...] = ()
        self._last, self._is_closed = CameraEstimate(), False
        self._load()

    def _load(self) -> None:
        """A new process, in which nothing of the last one's maps is left."""
        self._last = CameraEstimate(maps=self._last.maps, corrections=self._last.corrections)
        self._keyframes, self._shutter = Keyframes(), RollingShutter()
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
                return self._last
            self._canvas, self._camera = self._start(features), camera
        tracked = self._tracked(stamp, features, depth, self._canvas)
        return self._with_motion(tracked, features, self._canvas)

    def _tracked(self, stamp: int, features: Features, depth: Array, canvas: Canvas) -> Tracked:
        session = self._session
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

    def _with_motion(self, tracked: Tracked, features: Features, canvas: Canvas) -> CameraEstimate:
        now, last = tracked.estimate, self._last
        if (pose := now.world_from_camera) is None:
            return now
        keyframe, step = self._keyframes.add(pose, tracked.reference, tracked.newest_keyframe)
        is_correcting = tracked.is_correcting or now.corrections != last.corrections
        step = step if now.maps == last.maps else None
        inliers = Inliers.of(tracked, pose, features.intrinsics - (0, 0, *canvas.origin))
        motion = self._motions.update(tracked.seconds, inliers, pose, step, is_correcting)
        warnings = (_SMALL_IMAGE,) if max(features.image_size) < _SMALLEST_SIDE else ()
        self._last = replace(
            now, motion=motion, inliers=len(inliers.points), keyframe=keyframe, warnings=warnings
        )
        return self._last

    def keyframe_poses(self) -> dict[int, Array]:
        if self._last.world_from_camera is None:
            return {}
        found = self._session.keyframes(self._keyframes.addresses, self._last.world)
        return self._keyframes.named(*found)

    def map_points(self) -> Array:
        if self._last.world_from_camera is None:
            return np.zeros((0, 3), np.float32)
        return self._session.map_points(self._last.world)

    def close(self) -> None:
        self._is_closed = True
        self._session.close()

    def _start(self, features: Features) -> Canvas:
        canvas = Canvas.fitted(features)
        intrinsics = features.intrinsics - (0, 0, *canvas.origin)
        self._motions = MotionModel(intrinsics[0], 0.0 if self._monocular else features.baseline)
        baseline = features.baseline * (1 if is_stereo(features) else _DEPTH_IMAGE_GAIN)
        settings = settings_for(canvas.size, intrinsics, baseline, self._rate(), len(features))
        sensor: Sensor = "MONOCULAR" if self._monocular else "RGBD"
        self._session.start(sensor, settings, self._vocabulary(features.weights_id))
        return canvas
