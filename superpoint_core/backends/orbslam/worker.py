"""The process that holds ORB-SLAM3. Run as a script, so that it imports nothing of ours.

Its standard input is a socket. Each request is a method's name and arguments, and gets one answer.
"""

import ctypes
import os
import threading
import time
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

_MOST_MAP_POINTS = 100_000
_HEARTBEAT_SECONDS = 1.0
_KEYFRAME = np.dtype(
    [(name, "i4") for name in ("name", "origin", "parent")]
    + [("scale", "f4"), ("parent_scale", "f4"), ("pose", "f4", 7), ("parent_pose", "f4", 7)]
)
_SIGHTING = np.dtype(
    [("newest", _KEYFRAME), ("reference", _KEYFRAME), ("origin", _KEYFRAME), ("count", "i4")]
)


class Worker:
    def __init__(self, parent: Connection) -> None:
        self._parent = parent

    def load(self, hooks: str, variant: str) -> str:
        """Returns why it could not."""
        self._hooks = ctypes.CDLL(hooks, ctypes.RTLD_GLOBAL)
        self._hooks.map_of_keyframe.restype = ctypes.c_void_p
        self._keyframe_count = 0
        if variant == "ours":
            self._hooks.give_points(None, 0)
        elif variant == "recovering":
            self._hooks.recover_on_any_features()
        try:
            self._binding = import_module("pyorbslam3")
        except ImportError as error:
            return str(error)
        return ""

    def start(self, vocabulary: str, settings: str, sensor: str) -> bool:
        self._slam = self._binding.Slam(vocabulary, settings, getattr(self._binding.Sensor, sensor))
        self._camera = sensor.removeprefix("IMU_").lower()
        return True

    def use_imu(self, how: int, first_spared_stage: int) -> bool:
        self._hooks.set_imu_use(how)
        self._hooks.spare_maps_from(first_spared_stage)
        return True

    def track_points(
        self, seconds: float, wait: bool, imu: Any, shape: tuple[int, int], points: Any, depth: Any
    ) -> Any:
        self._hooks.give_points(points.tobytes(), len(points))
        images = [np.zeros(shape, np.uint8)]
        if self._camera == "rgbd":  # it reads each point's depth at the truncated position
            images.append(np.zeros(shape, np.float32))
            images[1][points["y"].astype(int), points["x"].astype(int)] = depth
        return self.track_images(seconds, wait, imu, images)

    def track_images(self, seconds: float, wait: bool, imu: Any, images: list[Any]) -> Any:
        """The state's name, the pose, and what else is known of the frame."""
        start = time.perf_counter()
        stage = self._hooks.inertial_stage()  # before, so that the pose is surely of this stage
        result = getattr(self._slam, f"track_{self._camera}")(*images, seconds, imu)
        sighting, biases = np.zeros(1, _SIGHTING), np.zeros((2, 3), np.float32)
        self._hooks.take_sighting(sighting.ctypes)
        self._keyframe_count = int(sighting["count"][0])
        if stage := min(stage, self._hooks.inertial_stage()):
            self._hooks.read_biases(biases.ctypes)
        news = {
            "seconds": time.perf_counter() - start,
            "is_correcting": bool(self._hooks.is_correcting()),
            "is_closing": bool(self._hooks.take_closing()),
            "corrections": self._hooks.count_corrections(),
            "sighting": sighting[0],
            "stage": stage,
            "biases": biases,
            "points": self._slam.tracked_map_points(),
            "keypoints": self._slam.tracked_keypoints(),
        }
        heartbeat = time.monotonic()
        while wait and self._hooks.is_mapping():
            time.sleep(0.001)
            # Correcting a large map may take any time; nothing else may.
            if self._hooks.is_correcting() and time.monotonic() > heartbeat:
                heartbeat += _HEARTBEAT_SECONDS
                self._parent.send(None)
        # It ends a frame that has a pose by asking the reference keyframe for its own.
        has_pose = sighting["reference"]["name"][0] and sighting["origin"]["name"][0]
        return result.state.name, np.array(result.pose_wc, float) if has_pose else None, news

    def keyframes(self) -> Any:
        records = np.zeros(self._keyframe_count, _KEYFRAME)
        self._hooks.read_keyframes(records.ctypes, len(records))
        return records

    def save_own_trajectory(self, path: str) -> bool:
        """What ours is checked against. It works only with depth, and for one map."""
        self._slam.save_trajectory_tum(path)
        return True

    def map_points(self, keyframe: int) -> Any:
        points = np.empty((_MOST_MAP_POINTS, 3), np.float32)
        its_map = ctypes.c_void_p(self._hooks.map_of_keyframe(keyframe))
        return points[: self._hooks.copy_map_points(its_map, points.ctypes, len(points))]


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_HEARTBEAT_SECONDS)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_end_with_parent, args=[os.getppid()], daemon=True).start()
    parent = Connection(0)
    worker = Worker(parent)
    try:
        while True:
            name, arguments = parent.recv()
            parent.send(getattr(worker, name)(*arguments))
    except (EOFError, ConnectionError):
        os._exit(0)  # its threads never end by themselves


if __name__ == "__main__":
    main()
