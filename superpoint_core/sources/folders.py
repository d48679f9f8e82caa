"""Frames from a folder: plain images, or the KITTI, EuRoC or TUM RGB-D layout."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.files import read_rows
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, Mode
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.calibration_files import read_cameras, read_kitti_cameras
from superpoint_core.sources.image_files import IMAGE_SUFFIXES, list_images, read_image

Stamped = list[tuple[int, Path]]
_TUM_METRES_PER_UNIT = np.float32(1 / 5000)
# The TUM folders hold no calibration; these are the values that the data set publishes.
_TUM_CAMERAS = {
    "1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


@dataclass
class _Layout:
    images: Stamped
    cameras: tuple[Camera | None, Camera | None] = (None, None)
    mode: Mode = "mono"
    partners: Stamped = field(default_factory=list)
    ground_truth: str = ""


def open_folder(folder: Path, settings: SourceSettings) -> Source:
    layout = _recognise(folder, settings)
    if not layout.images:
        raise InputError(f"{folder} holds no images, bag files or known data-set layout")
    mode = layout.mode if settings.mode == "auto" else settings.mode
    if mode not in ("mono", layout.mode):
        raise InputError(f"{folder} has no {'right' if mode == 'stereo' else 'depth'} images")
    partners = (
        _nearest_partners(layout, settings) if mode != "mono" else [None] * len(layout.images)
    )
    notes = []
    if mode != "mono" and None in partners:
        notes.append(f"{partners.count(None)} images have no partner, so no depth")

    def frames() -> Iterator[Frame | BadFrame]:
        for (stamp, path), partner in zip(layout.images, partners, strict=True):
            try:
                image = read_image(path)
            except InputError as error:
                yield BadFrame(str(error))
                continue
            other = None
            try:
                other = read_image(partner) if partner else None
            except InputError as error:
                notes.append(f"no depth for one frame: {error}")
            yield Frame(
                stamp,
                image,
                camera=layout.cameras[0],
                right=other if mode == "stereo" else None,
                right_camera=layout.cameras[1] if mode == "stereo" else None,
                depth=other * _TUM_METRES_PER_UNIT
                if mode == "rgbd" and other is not None
                else None,
                name=path.name,
            )

    truths = (folder / name for name in ("groundtruth_cam.tum", layout.ground_truth) if name)
    truth = next((path for path in truths if path.is_file()), None)
    return Source(frames, len(layout.images), mode, truth, notes)


def _recognise(folder: Path, settings: SourceSettings) -> _Layout:
    for root in (folder / "mav0", folder):
        if (root / "cam0" / "data.csv").is_file():
            return _euroc(root, root.relative_to(folder))
    for first in (0, 2):
        if (folder / f"image_{first}").is_dir():
            return _kitti(folder, first, settings)
    if (folder / "rgb.txt").is_file():
        return _tum(folder)
    images = list_images(folder / "images") if (folder / "images").is_dir() else []
    stamped = _with_times(images or list_images(folder), folder, settings)
    return _Layout(stamped, _own_calibration(folder), ground_truth="groundtruth.txt")


def _own_calibration(folder: Path) -> tuple[Camera | None, Camera | None]:
    files = (folder / name for name in ("calibration.yaml", "calibration.json"))
    return next((read_cameras(path) for path in files if path.is_file()), (None, None))


def _euroc(root: Path, prefix: Path) -> _Layout:
    left, right = root / "cam0", root / "cam1"
    layout = _Layout(_listed(left / "data.csv", left / "data", 1))
    layout.ground_truth = str(prefix / "state_groundtruth_estimate0" / "data.csv")
    if (right / "data.csv").is_file():
        layout.mode, layout.partners = "stereo", _listed(right / "data.csv", right / "data", 1)
    if (left / "sensor.yaml").is_file():
        other = right / "sensor.yaml"
        layout.cameras = read_cameras(left / "sensor.yaml", other if other.is_file() else None)
    return layout


def _kitti(folder: Path, first: int, settings: SourceSettings) -> _Layout:
    images = _with_times(list_images(folder / f"image_{first}"), folder, settings)
    layout, right = _Layout(images, ground_truth="poses.txt"), folder / f"image_{first + 1}"
    if right.is_dir():
        layout.mode = "stereo"
        layout.partners = [(t, right / p.name) for t, p in images if (right / p.name).is_file()]
    if (folder / "calib.txt").is_file():
        layout.cameras = read_kitti_cameras(folder / "calib.txt", first)
    return layout


def _tum(folder: Path) -> _Layout:
    layout = _Layout(_listed(folder / "rgb.txt", folder, NANOSECONDS), _own_calibration(folder))
    layout.ground_truth = "groundtruth.txt"
    if (folder / "depth.txt").is_file():
        layout.mode, layout.partners = "rgbd", _listed(folder / "depth.txt", folder, NANOSECONDS)
    device = re.search(r"(?:freiburg|(?<![a-z])fr)([123])", folder.resolve().name.lower())
    if device and layout.cameras[0] is None:
        intrinsics, distortion = _TUM_CAMERAS[device[1]]
        layout.cameras = (Camera.pinhole((640, 480), intrinsics, d=distortion), None)
    return layout


def _listed(index: Path, folder: Path, unit: int) -> Stamped:
    """An index whose lines are a time and a file name."""
    rows = read_rows(index)
    if rows and rows[0][1][0].lower().startswith("time"):  # a header that lost its "#"
        rows = rows[1:]
    for line, fields in rows:
        is_image = [Path(word).suffix.lower() in IMAGE_SUFFIXES for word in fields[1:]]
        if sum(is_image) != 1 or not is_image[-1]:
            raise InputError(f"{index}, line {line}: expected a time, an image's name, and no more")
    return [
        (_stamp(index, line, fields[0], unit), folder / " ".join(fields[1:]).replace("\\", "/"))
        for line, fields in rows
    ]


def _with_times(images: list[Path], folder: Path, settings: SourceSettings) -> Stamped:
    times = folder / "times.txt"
    if not times.is_file() or not images:
        return [(round(i * NANOSECONDS / settings.fps), path) for i, path in enumerate(images)]
    stamps = [_stamp(times, line, " ".join(row), NANOSECONDS) for line, row in read_rows(times)]
    if len(stamps) != len(images):
        raise InputError(f"{times} has {len(stamps)} times for {len(images)} images")
    return list(zip(stamps, images, strict=True))


def _stamp(path: Path, line: int, text: str, unit: int) -> int:
    try:
        stamp = round(Decimal(text) * unit)  # a float would lose the nanoseconds
    except (InvalidOperation, ValueError, ArithmeticError):
        stamp = -1
    if not 0 <= stamp < 2**31 * NANOSECONDS:
        scale = "seconds, with a decimal point" if unit > 1 else "nanoseconds"
        raise InputError(f"{path}, line {line}: {text[:40]!r} is not a time in {scale}")
    return stamp


def _nearest_partners(layout: _Layout, settings: SourceSettings) -> list[Path | None]:
    partners = sorted(layout.partners)
    stamps = np.array([stamp for stamp, _ in partners], np.int64)
    chosen: list[Path | None] = []
    for stamp, _ in layout.images:
        after = int(np.searchsorted(stamps, stamp))
        near = [(abs(t - stamp), path) for t, path in partners[max(after - 1, 0) : after + 1]]
        close = near and min(near)[0] <= settings.sync_tolerance * NANOSECONDS
        chosen.append(min(near)[1] if close else None)
    return chosen
