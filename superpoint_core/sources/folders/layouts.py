"""Where a folder keeps its images, times, calibration and ground truth."""

import re
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from superpoint_core.frame import NANOSECONDS, Mode
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.calibration.files import read_calibration, read_imu_calibration
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.folders.times import (
    Stamped,
    listed_images,
    times_in_names,
    with_listed_times,
)
from superpoint_core.sources.image_files import list_images
from superpoint_core.sources.imu.files import read_imu_table
from superpoint_core.sources.imu.recorded import RecordedImu

NO_TIMES = "none, so --fps"
_TUM_METRES_PER_UNIT = 1 / 5000
# The TUM folders hold no calibration; these are the values that the data set publishes.
_TUM_CAMERAS = {
    "1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}
_OWN_CALIBRATIONS = tuple(f"calibration.{kind}" for kind in ("yaml", "json", "yml", "xml"))


@dataclass
class Layout:
    name: str
    images: Stamped
    times: str  # where they come from
    calibration: Calibration | None = None
    mode: Mode = "mono"
    partners: Stamped = field(default_factory=list)
    same_stamps: list[Path | None] = field(default_factory=list)  # or each image's own partner
    depth_unit: float = 0.0
    ground_truths: tuple[str, ...] = ("groundtruth.txt",)
    imu: RecordedImu | None = None


def recognise(folder: Path, settings: SourceSettings) -> Layout:
    for root in (folder / "mav0", folder):
        if (root / "cam0" / "data.csv").is_file():
            return _euroc(root, root.relative_to(folder), settings)
    for digits in (1, 2):
        for first in (0, 2):
            left, right = (folder / f"image_{n:0{digits}}" for n in (first, first + 1))
            if left.is_dir():
                return _kitti(left, right, first, settings)
    if (folder / "rgb.txt").is_file():
        return _tum(folder, settings)
    inner = next(filter(None, (_images_in(folder / name) for name in ("images", ".", "data"))), [])
    images, times = _with_times(inner, folder, settings)
    return Layout("a folder of images", images, times, _own_calibration(folder, settings))


def _images_in(folder: Path) -> list[Path]:
    return list_images(folder) if folder.is_dir() else []


def _first_calibration(
    files: list[Path], settings: SourceSettings, camera: int = 0
) -> Calibration | None:
    """The user's own replaces it, and may be given because this one cannot be read."""
    found = next((path for path in files if path.is_file()), None)
    return read_calibration(found, None, camera) if found and not settings.calibration else None


def _own_calibration(folder: Path, settings: SourceSettings) -> Calibration | None:
    return _first_calibration([folder / name for name in _OWN_CALIBRATIONS], settings)


def _euroc(root: Path, prefix: Path, settings: SourceSettings) -> Layout:
    left, right = root / "cam0", root / "cam1"
    layout = Layout("EuRoC", listed_images(left / "data.csv", left / "data", 1), "data.csv")
    truths = ("state_groundtruth_estimate0", "mocap0")  # the second is TUM-VI's
    layout.ground_truths = tuple(str(prefix / name / "data.csv") for name in truths)
    if (right / "data.csv").is_file():
        layout.mode, layout.partners = (
            "stereo",
            listed_images(right / "data.csv", right / "data", 1),
        )
    if (left / "sensor.yaml").is_file():
        other = right / "sensor.yaml"
        layout.calibration = read_calibration(
            left / "sensor.yaml", other if other.is_file() else None
        )
    else:
        layout.calibration = _first_calibration([root / ".." / "dso" / "camchain.yaml"], settings)
    if (samples := root / "imu0" / "data.csv").is_file():
        dso = root / ".." / "dso"  # TUM-VI's
        files = [left / "sensor.yaml", samples.with_name("sensor.yaml")]
        files += [dso / "camchain.yaml", dso / "imu_config.yaml"]
        noise_and_mount = partial(read_imu_calibration, [f for f in files if f.is_file()])
        layout.imu = RecordedImu(
            str(samples), cache(partial(read_imu_table, samples)), noise_and_mount
        )
    return layout


def _kitti(left: Path, right: Path, first: int, settings: SourceSettings) -> Layout:
    folder, raw = left.parent, (left / "data").is_dir()
    files = _images_in(left / "data" if raw else left)
    images, times = _with_times(files, left if raw else folder, settings)
    layout = Layout("KITTI raw" if raw else "KITTI odometry", images, times)
    layout.ground_truths = ("poses.txt", f"../../poses/{folder.resolve().name}.txt")
    if right.is_dir():
        others = ((right / "data" if raw else right) / path.name for _, path in images)
        layout.mode, layout.same_stamps = "stereo", [p if p.is_file() else None for p in others]
    names = ("calib.txt", "calib_cam_to_cam.txt", "../calib_cam_to_cam.txt", *_OWN_CALIBRATIONS)
    layout.calibration = _first_calibration([folder / name for name in names], settings, first)
    return layout


def _tum(folder: Path, settings: SourceSettings) -> Layout:
    images = listed_images(folder / "rgb.txt", folder)
    layout = Layout("TUM RGB-D", images, "rgb.txt", _own_calibration(folder, settings))
    if (folder / "depth.txt").is_file():
        layout.mode, layout.partners = "rgbd", listed_images(folder / "depth.txt", folder)
        layout.depth_unit = _TUM_METRES_PER_UNIT
    device = re.search(r"(?:freiburg|(?<![a-z])fr)([123])", folder.resolve().name.lower())
    if device and layout.calibration is None:
        intrinsics, distortion = _TUM_CAMERAS[device[1]]
        camera = Camera.pinhole((640, 480), intrinsics, d=distortion)
        layout.calibration = Calibration(camera, origin=f"published for freiburg{device[1]}")
    return layout


def _with_times(images: list[Path], folder: Path, settings: SourceSettings) -> tuple[Stamped, str]:
    named = times_in_names(images)
    ordered = [path for _, path in named] if named else images
    for place in (folder, images[0].parent) if images else ():
        for name in ("times.txt", "timestamps.txt"):
            if (place / name).is_file():
                return with_listed_times(ordered, place / name), name
    if named and "fps" not in settings.given():
        return named, "the files' names"
    return [(round(i * NANOSECONDS / settings.fps), p) for i, p in enumerate(ordered)], NO_TIMES
