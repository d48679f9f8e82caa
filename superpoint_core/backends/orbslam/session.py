"""One running ORB-SLAM3, whether on our features or on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.keyframes import Record, Sighting
from superpoint_core.backends.orbslam.process import WorkerProcess
from superpoint_core.backends.protocol import BackendError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.homographies import Size
from superpoint_core.native.libraries import library_path
from superpoint_core.slam.camera_estimate import CameraEstimate

Sensor = Literal["MONOCULAR", "STEREO", "RGBD", "IMU_MONOCULAR", "IMU_RGBD"]
# `recovering` has ORB's features, and our order of trying its ways to find a pose.
Variant = Literal["ours", "stock", "recovering"]
_CLOSE_BASELINES = 40.0  # nearer points are mapped from one frame; upstream's usual value
_VIEWER_KEYS = (
    "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth "
    "ViewpointX ViewpointY ViewpointZ ViewpointF"
)


def settings_for(
    size: Size,
    intrinsics: Array,
    baseline: float,
    rate: float,
    count: int,
    distortion: Sequence[float] = (),
) -> dict[str, Any]:
    """In the older of its two formats, with upstream's values for ORB."""
    names = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")
    camera: dict[str, Any] = dict(
        zip(names, map(float, (*intrinsics, *distortion, *[0] * 5)), strict=False)
    )
    camera |= {"type": '"PinHole"', "width": size[0], "height": size[1], "RGB": 1}
    camera |= {"fps": float(max(round(rate), 1)), "bf": float(intrinsics[0] * baseline)}
    orb = {"nFeatures": count, "scaleFactor": 1.2, "nLevels": 8, "iniThFAST": 20, "minThFAST": 7}
    return {
        **{f"Camera.{name}": value for name, value in camera.items()},
        **{f"ORBextractor.{name}": value for name, value in orb.items()},
        **{f"Viewer.{name}": 1.0 for name in _VIEWER_KEYS.split()},
        "ThDepth": _CLOSE_BASELINES,
        "DepthMapFactor": 1.0,
    }


def settings_text(settings: Mapping[str, Any]) -> str:
    return "%YAML:1.0\n" + "".join(f"{key}: {value}\n" for key, value in settings.items())


class Stage(IntEnum):
    """Of an inertial map. The refinements come after about 5 s and 15 s of motion."""

    VISUAL = 0
    INITIALISED = 1
    REFINED_ONCE = 2
    REFINED_TWICE = 3


class ImuUse(IntEnum):
    USE = 0
    DO_NOT_INITIALISE = 1
    LEAVE_OUT = 2  # for the rest of this map


@dataclass(frozen=True, eq=False)
class Tracked:
    """Poses and points are in ORB-SLAM3's own world, which an IMU turns and scales."""

    estimate: CameraEstimate  # only the pose, the counts and the time taken
    predicted: Array | None  # the IMU's pose for a frame that is lost
    seconds: float  # on the clock that it is given
    points: Array  # (N, 3): the map points that the frame shows, a keyframe's new ones too
    keypoints: Array  # (M, 2): all of the frame's
    sighting: Sighting
    is_correcting: bool
    is_closing: bool  # a loop or a merge, at any time since the frame before
    stage: Stage
    biases: Array  # (2, 3): the gyroscope's and the accelerometer's


class Session:
    """It is loaded first, which needs no camera, and then started."""

    def __init__(self, variant: Variant, waits: bool, earlier: CameraEstimate) -> None:
        """If it `waits`, each frame is mapped before the next. Its counts go on from `earlier`."""
        self._variant, self._waits = variant, waits
        self._maps, self._earlier_corrections = earlier.maps, earlier.corrections
        self._stamp: int | None = None
        self._seconds, self._period, self._has_map = 0.0, 0.0, False
        self._keyframe_count = 0
        self._imu_use: ImuUse | None = None
        self._hooks, self._worker = str(library_path("orbslam")), WorkerProcess()

    def load(self) -> None:
        if cause := self._worker.call("load", self._hooks, self._variant):
            raise BackendError(
                f"pyorbslam3 cannot be loaded ({cause}). On Debian and Ubuntu it needs "
                "the packages libgl1 libegl1 libopengl0 libsm6 libice6"
            )

    def start(self, sensor: Sensor, settings: Mapping[str, Any], vocabulary: str) -> None:
        """`vocabulary` is DBoW2's text."""
        self._period = 1 / settings["Camera.fps"]
        with TemporaryDirectory() as folder:
            files = Path(folder, "vocabulary.txt"), Path(folder, "settings.yaml")
            files[0].write_text(vocabulary)
            files[1].write_text(settings_text(settings))
            self._worker.call("start", *map(str, files), sensor)

    def use_imu(self, how: ImuUse, kept_from: Stage) -> None:
        """From that stage on, a map outlives a standstill and a lost frame."""
        if how != self._imu_use:
            self._worker.call("use_imu", int(how), int(kept_from))
        self._imu_use = how

    def step_to(self, stamp: int) -> float:
        """In seconds. Its clock only advances, even where stamps stand still or jump back."""
        step = 0 if self._stamp is None else (stamp - self._stamp) / NANOSECONDS
        return step if step > 0 else self._period

    def track(self, stamp: int, request: str, *arguments: Any, imu: Array | None = None) -> Tracked:
        """`imu` has a row for each sample: its time less the frame's, gyroscope, accelerometer."""
        self._seconds, self._stamp = self._seconds + self.step_to(stamp), stamp
        imu = None if imu is None else imu + np.eye(7)[0] * self._seconds
        state, pose, news = self._worker.call(request, self._seconds, self._waits, imu, *arguments)
        tracked, stage = state == "OK" and pose is not None, Stage(news["stage"])
        self._maps += tracked and not self._has_map
        self._has_map = tracked or (self._has_map and state == "RECENTLY_LOST")
        estimate = CameraEstimate(
            pose if tracked else None,
            maps=self._maps,
            corrections=self._earlier_corrections + news["corrections"],
            seconds=news["seconds"],
        )
        is_predicted = state == "RECENTLY_LOST" and stage and self._imu_use != ImuUse.LEAVE_OUT
        *records, count = news["sighting"]
        newest, reference, origin = map(Record.of, records)
        became = int(count) if count > self._keyframe_count else 0
        self._keyframe_count = count
        return Tracked(
            estimate=estimate,
            predicted=pose if is_predicted else None,
            seconds=self._seconds,
            points=news["points"],
            keypoints=news["keypoints"],
            sighting=Sighting(newest, reference, origin, became),
            is_correcting=news["is_correcting"],
            is_closing=news["is_closing"],
            stage=stage,
            biases=news["biases"].astype(float),
        )

    def keyframes(self) -> list[Record]:
        return [Record.of(each) for each in self._worker.call("keyframes")]

    def map_points(self, keyframe: int) -> Array:
        """Of the map that this keyframe is in."""
        points: Array = self._worker.call("map_points", keyframe)
        return points

    @property
    def has_map(self) -> bool:
        return self._has_map

    def close(self) -> None:
        self._worker.close()
