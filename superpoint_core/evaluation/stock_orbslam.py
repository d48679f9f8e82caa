"""ORB-SLAM3 as it comes, on the frames' own images, to set beside it on our features."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.session import Sensor, Session, Variant, settings_for
from superpoint_core.backends.shipped_vocabularies import ORB, shipped_vocabulary
from superpoint_core.frame import Mode
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import rigid
from superpoint_core.geometry.rectification import RectifiedView, along_rows
from superpoint_core.slam.camera_estimate import CameraEstimate

_SENSORS: dict[Mode, Sensor] = {"mono": "MONOCULAR", "stereo": "STEREO", "rgbd": "RGBD"}


class StockOrbSlam:
    def __init__(self, mode: Mode, count: int, rate: float, variant: Variant = "stock") -> None:
        self._variant = variant
        self._mode, self._count, self._rate = mode, count, rate
        self.last = CameraEstimate()
        self._session: Session | None = None
        self._cameras: list[Camera] = []
        self._lookups: list[Array] = []
        self._from_camera = np.eye(4)

    def track(
        self, stamp: int, images: list[Array], cameras: list[Camera], baseline: float
    ) -> Array | None:
        """`images` are the grey one, then the right one or the depth in metres."""
        if self._session is None or cameras != self._cameras:
            self.close()
            self._session, self._cameras = Session(self._variant, True, self.last), cameras
            self._start(self._session, cameras, baseline)
        size = cameras[0].size
        if self._mode == "rgbd":
            images = [images[0], cv2.resize(images[1], size, interpolation=cv2.INTER_NEAREST)]
        if self._lookups:
            images = [
                cv2.remap(image, lookup, None, int(image.dtype == np.uint8))  # type: ignore[call-overload]
                for image, lookup in zip(images, self._lookups * 2, strict=False)
            ]
        self.last = self._session.track(stamp, "track_images", images).estimate
        pose = self.last.world_from_camera
        return None if pose is None else self._from_camera.T @ pose @ self._from_camera

    def close(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def _start(self, session: Session, cameras: list[Camera], baseline: float) -> None:
        """It is told a lens that it has a model for. Other images are undistorted for it."""
        camera, views = cameras[0], []
        if self._mode == "stereo":
            pair = along_rows(cameras[0], cameras[1], baseline)
            self._from_camera, camera = rigid(pair[0].rotation, np.zeros(3)), pair[0].rectified()
            if not all(each.is_rectified for each in pair):
                views = [RectifiedView(each, camera.projection[:, :3]) for each in pair]
        elif camera.model != "plumb_bob":
            unturned = Camera.create(camera.size, camera.k, camera.model, camera.d)
            camera = Camera.create(camera.size, camera.k)
            views = [RectifiedView(unturned, camera.projection[:, :3])]
        size = camera.size[::-1] if views and views[0].is_turned else camera.size
        pixels = np.indices(size[::-1])[::-1].reshape(2, -1).T.astype(float)
        self._lookups = [v.to_raw(pixels).reshape(*size[::-1], 2).astype(np.float32) for v in views]
        settings = settings_for(
            size, camera.intrinsics, baseline, self._rate, self._count, camera.d
        )
        session.load()
        session.start(_SENSORS[self._mode], settings, shipped_vocabulary(ORB).as_text())
