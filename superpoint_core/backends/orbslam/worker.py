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
_KEYFRAME = np.dtype([("name", np.uintp), ("map", np.uintp), ("pose", "f4", 7)], align=True)


class Worker:
    def __init__(self, parent: Connection) -> None:
        self._parent = parent

    def load(self, hooks: str, ours: bool) -> str:
        """Returns why it could not."""
        self._hooks = ctypes.CDLL(hooks, ctypes.RTLD_GLOBAL)
        self._hooks.current_map.restype = ctypes.c_void_p
        self._hooks.take_reference_keyframe.restype = ctypes.c_void_p
        if ours:
            self._hooks.give_points(None, 0)
        try:
            self._binding = import_module("pyorbslam3")
        except ImportError as error:
            return str(error)
        return ""

    def start(self, vocabulary: str, settings: str, sensor: str) -> bool:
        self._slam = self._binding.Slam(vocabulary, settings, getattr(self._binding.Sensor, sensor))
        self._sensor = sensor
        return True

    def track_points(
        self, seconds: float, wait: bool, shape: tuple[int, int], points: Any, depth: Any
    ) -> Any:
        self._hooks.give_points(points.tobytes(), len(points))
        images = [np.zeros(shape, np.uint8)]
        if self._sensor == "RGBD":  # it reads each point's depth at the truncated position
            images.append(np.zeros(shape, np.float32))
            images[1][points["y"].astype(int), points["x"].astype(int)] = depth
        return self.track_images(seconds, wait, images)

    def track_images(self, seconds: float, wait: bool, images: list[Any]) -> Any:
        """The state's name, the pose, and what else is known of the frame."""
        start = time.perf_counter()
        result = getattr(self._slam, f"track_{self._sensor.lower()}")(*images, seconds)
        reference = np.zeros(1, _KEYFRAME)
        news = {
            "seconds": time.perf_counter() - start,
            "world": self._hooks.current_map(),
            "is_correcting": bool(self._hooks.is_correcting()),
            "corrections": self._hooks.count_corrections(),
            "newest_keyframe": self._hooks.take_reference_keyframe(reference.ctypes),
            "reference_keyframe": reference[0],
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
        pose = np.array(result.pose_wc, float) if result.pose_valid else None
        return result.state.name, pose, news

    def keyframes(self, names: list[int]) -> Any:
        records = np.zeros(len(names), _KEYFRAME)
        records["name"] = names
        self._hooks.read_keyframes(records.ctypes, len(records))
        return records

    def map_points(self, world: int) -> Any:
        points = np.empty((_MOST_MAP_POINTS, 3), np.float32)
        count = self._hooks.copy_map_points(ctypes.c_void_p(world), points.ctypes, len(points))
        return points[:count]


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
