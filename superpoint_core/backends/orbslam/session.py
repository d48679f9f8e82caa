"""One running ORB-SLAM3, whether on our features or on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.process import WorkerProcess
from superpoint_core.backends.protocol import BackendError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.homographies import Size
from superpoint_core.geometry.poses import pose_from
from superpoint_core.native.libraries import library_path
from superpoint_core.slam.camera_estimate import CameraEstimate, Keyframe

Sensor = Literal["MONOCULAR", "STEREO", "RGBD"]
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


@dataclass(frozen=True, eq=False)
class Tracked:
    estimate: CameraEstimate  # without a motion, inliers or a keyframe
    seconds: float  # on the clock that it is given
    points: Array  # (N, 3): the map points that the frame shows, a keyframe's new ones too
    keypoints: Array  # (M, 2): all of the frame's
    reference: Keyframe | None  # the newest keyframe, as it was while the frame was tracked
    newest_keyframe: int  # another one, if the frame became a keyframe
    is_correcting: bool


def _pose_of(record: Any) -> Array:
    quaternion, translation = np.split(record["pose"].astype(np.float64), [4])
    return pose_from(translation, quaternion)


class Session:
    """It is loaded first, which needs no camera, and then started."""

    def __init__(self, ours: bool, waits: bool, earlier: CameraEstimate) -> None:
        """If it `waits`, each frame is mapped before the next. Its counts go on from `earlier`."""
        self._ours, self._waits = ours, waits
        self._maps, self._earlier_corrections = earlier.maps, earlier.corrections
        self._stamp: int | None = None
        self._seconds, self._period, self._has_map = 0.0, 0.0, False
        self._hooks, self._worker = str(library_path("orbslam")), WorkerProcess()

    def load(self) -> None:
        if cause := self._worker.call("load", self._hooks, self._ours):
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

    def track(self, stamp: int, request: str, *arguments: Any) -> Tracked:
        # Its clock only advances, even where stamps stand still or jump back.
        step = 0 if self._stamp is None else (stamp - self._stamp) / NANOSECONDS
        self._seconds, self._stamp = self._seconds + (step if step > 0 else self._period), stamp
        state, pose, news = self._worker.call(request, self._seconds, self._waits, *arguments)
        tracked = state == "OK" and pose is not None
        self._maps += tracked and not self._has_map
        self._has_map = tracked or (self._has_map and state in ("OK", "RECENTLY_LOST"))
        estimate = CameraEstimate(
            pose if tracked else None,
            world=news["world"],
            maps=self._maps,
            corrections=self._earlier_corrections + news["corrections"],
            seconds=news["seconds"],
        )
        record = news["reference_keyframe"]
        reference = Keyframe(int(record["name"]), _pose_of(record)) if record["map"] else None
        newest, is_correcting = news["newest_keyframe"], news["is_correcting"]
        seen = news["points"], news["keypoints"]
        return Tracked(estimate, self._seconds, *seen, reference, newest, is_correcting)

    def keyframes(self, names: list[int], world: int) -> tuple[dict[int, Array], set[int]]:
        """The poses of those that are in that map, and the names of those that were culled."""
        records = self._worker.call("keyframes", names)
        alive = {int(each["name"]): _pose_of(each) for each in records[records["map"] == world]}
        return alive, set(records["name"][records["map"] == 0].tolist())

    def map_points(self, world: int) -> Array:
        points: Array = self._worker.call("map_points", world)
        return points

    @property
    def has_map(self) -> bool:
        return self._has_map

    def close(self) -> None:
        self._worker.close()
