"""Data sets that list their images and times: EuRoC, KITTI, TUM RGB-D, OpenLORIS and their kin."""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.calibration import openloris as openloris_files
from superpoint_core.sources.calibration.files import read_calibration, read_imu_calibration
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.folders.layout import (
    Layout,
    first_calibration,
    images_in,
    numbered_layout,
    timed_layout,
)
from superpoint_core.sources.folders.partners import by_times
from superpoint_core.sources.folders.times import associated_images, listed_images
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.files import read_imu_table, read_split_imu_tables
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.pose_tables import timed_poses
from superpoint_core.sources.tables import load_table
from superpoint_core.sources.trajectories import Trajectory, read_trajectory

_TUM_METRES_PER_UNIT = 1 / 5000
# These folders hold no calibration; the values are those that the data sets publish.
_PUBLISHED = {
    "freiburg1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3": ((535.4, 539.2, 320.1, 247.6), ()),
    "rgbd_bonn": ((542.82, 542.58, 315.59, 237.76), (0.0399, -0.0993, -0.0007, -0.0001)),
}
_ICL_CAMERA, _ICL_RATE = Camera.pinhole((640, 480), (481.2, 480, 319.5, 239.5)), 30
_ASSOCIATIONS = ("associations.txt", "associated.txt", "associate.txt", "association.txt")


def euroc(folder: Path, settings: SourceSettings) -> Layout | None:
    """Also TUM-VI, which keeps Kalibr's files in `dso`."""
    root = next((r for r in (folder / "mav0", folder) if (r / "cam0/data.csv").is_file()), None)
    if root is None:
        return None
    left, right, dso = root / "cam0", root / "cam1", root / ".." / "dso"
    layout = Layout("EuRoC", listed_images(left / "data.csv", left / "data", 1), "data.csv")
    layout.ground_truths = [
        root / n / "data.csv" for n in ("state_groundtruth_estimate0", "mocap0")
    ]
    if (right / "data.csv").is_file():
        others = listed_images(right / "data.csv", right / "data", 1)
        layout.partners["stereo"] = by_times(layout.images, others, settings)
    if (own := left / "sensor.yaml").is_file():
        other = right / "sensor.yaml"
        layout.calibration = read_calibration(own, other if other.is_file() else None)
    else:
        layout.calibration = first_calibration([dso / "camchain.yaml"], settings)
    if (samples := root / "imu0" / "data.csv").is_file():
        files = [own, samples.with_name("sensor.yaml"), dso / "camchain.yaml"]
        files = [path for path in (*files, dso / "imu_config.yaml") if path.is_file()]
        readings = cache(partial(read_imu_table, samples))
        layout.imu = RecordedImu(str(samples), readings, partial(read_imu_calibration, files))
    return layout


def kitti(folder: Path, settings: SourceSettings) -> Layout | None:
    cameras = ((n, f"image_{n:0{digits}}", digits) for digits in (1, 2) for n in (0, 2))
    first, name, digits = next((c for c in cameras if (folder / c[1]).is_dir()), (0, "", 0))
    if not name:
        return None
    left, right = folder / name, folder / f"image_{first + 1:0{digits}}"
    raw = (left / "data").is_dir()
    title = "KITTI raw" if raw else "KITTI odometry"
    layout = timed_layout(title, images_in(left), left if raw else folder, settings)
    layout.ground_truths = [
        folder / "poses.txt",
        folder / f"../../poses/{folder.resolve().name}.txt",
    ]
    if right.is_dir():
        others = ((right / "data" if raw else right) / path.name for path in layout.paths)
        layout.partners["stereo"] = [path if path.is_file() else None for path in others]
    names = ("calib.txt", "calib_cam_to_cam.txt", "../calib_cam_to_cam.txt")
    layout.calibration = first_calibration((folder / name for name in names), settings, first)
    if layout.calibration is None:
        layout.take_own_calibration(folder, settings)
    return layout


def tum(folder: Path, settings: SourceSettings) -> Layout | None:
    """Also Bonn's and ETH3D's, and a folder with only the output of TUM's `associate.py`."""
    if (folder / "rgb.txt").is_file():
        layout = Layout("TUM RGB-D", listed_images(folder / "rgb.txt", folder), "rgb.txt")
        if (folder / "depth.txt").is_file():
            depths = listed_images(folder / "depth.txt", folder)
            layout.partners["rgbd"] = by_times(layout.images, depths, settings)
    elif index := next((folder / n for n in _ASSOCIATIONS if (folder / n).is_file()), None):
        images, partners = associated_images(index)
        layout = Layout("TUM RGB-D", images, index.name, partners={"rgbd": list(partners)})
    else:
        return None
    if any(folder.glob("*.gt.freiburg")) or _counts_frames(layout):
        return _icl_nuim(layout, folder, settings)
    layout.depth_unit = _TUM_METRES_PER_UNIT
    layout.take_own_calibration(folder, settings)
    name = re.sub(r"(?<![a-z])fr(?=[123])", "freiburg", folder.resolve().name.lower())
    if layout.calibration is None and (known := next((n for n in _PUBLISHED if n in name), "")):
        camera = Camera.pinhole((640, 480), _PUBLISHED[known][0], d=_PUBLISHED[known][1])
        layout.calibration = Calibration(camera, origin=f"published for {known}")
    return layout


def _counts_frames(layout: Layout) -> bool:
    """ICL-NUIM's index has `rgb/7.png` at the time 7."""
    numbered = (f"{stamp / NANOSECONDS:g}" == path.stem for stamp, path in layout.images)
    return layout.times == "associations.txt" and all(numbered)


def _icl_nuim(listed: Layout, folder: Path, settings: SourceSettings) -> Layout:
    layout, seconds_per_number = replace(listed, name="ICL-NUIM"), 1.0
    if all(stamp % NANOSECONDS == 0 for stamp, _ in listed.images):
        numbered = [(stamp // NANOSECONDS, path) for stamp, path in listed.images]
        layout = numbered_layout("ICL-NUIM", numbered, settings, _ICL_RATE)
        seconds_per_number = 1 / (settings.fps if "fps" in settings.given() else _ICL_RATE)
    layout.partners, layout.depth_unit = listed.partners, _TUM_METRES_PER_UNIT
    layout.ground_truths = sorted(folder.glob("*.freiburg"))
    layout.take_own_calibration(folder, settings)
    layout.take_published(_ICL_CAMERA, settings)

    def read_poses(path: Path) -> Trajectory | None:
        """Its poses suit a camera with a negative fy, so they are mirrored in y."""
        if path.suffix != ".freiburg" and path.resolve() != (folder / "groundtruth.txt").resolve():
            return None
        stamps, poses, _ = timed_poses(load_table(path, "poses"))
        mirror = np.diag([1, -1, 1, 1])
        seconds = np.array(stamps) / NANOSECONDS * seconds_per_number
        return Trajectory(seconds, mirror @ poses @ mirror, of_camera=True)

    layout.read_poses = read_poses
    return layout


def openloris(folder: Path, settings: SourceSettings) -> Layout | None:
    """The D435i's colour and aligned depth; in stereo, the T265's fisheyes."""
    has_colour, has_pair = ((folder / name).is_file() for name in ("color.txt", "fisheye1.txt"))
    stereo = has_pair and (settings.mode == "stereo" or not has_colour)
    index = folder / ("fisheye1.txt" if stereo else "color.txt")
    other = folder / ("fisheye2.txt" if stereo else "aligned_depth.txt")
    if not index.is_file():
        return None
    layout = Layout("OpenLORIS", listed_images(index, folder), index.name)
    if other.is_file():
        partners = by_times(layout.images, listed_images(other, folder), settings)
        layout.partners["stereo" if stereo else "rgbd"] = partners
    frames = openloris_files.FISHEYES if stereo else openloris_files.COLOUR
    sensors, links = folder / "sensors.yaml", folder / "trans_matrix.yaml"
    tree = openloris_files.read_transforms(links) if links.is_file() else None
    if sensors.is_file() and not settings.calibration:
        layout.calibration = openloris_files.read_cameras(sensors, frames, tree)
    else:
        layout.take_own_calibration(folder, settings)
    device = "t265" if stereo else "d400"
    gyro, accelerometer = (folder / f"{device}_{k}.txt" for k in ("gyroscope", "accelerometer"))
    if gyro.is_file() and accelerometer.is_file():
        mount = tree.fixed(frames[0], accelerometer.stem) if tree else None
        readings = cache(partial(read_split_imu_tables, gyro, accelerometer))
        origin = f"{gyro.name} and {accelerometer.name}"
        layout.imu = RecordedImu(origin, readings, partial(StatedImu, mount), accelerometer.stem)
    if tree is None:
        return layout
    layout.frame_id, layout.transforms = frames[0], tree

    def read_poses(path: Path) -> Trajectory | None:
        if path.resolve() != (folder / "groundtruth.txt").resolve():
            return None
        if (base_from_camera := tree.fixed("base_link", frames[0])) is None:
            raise InputError(
                f"{links} does not link {frames[0]} to base_link, which {path} follows"
            )
        of_base = read_trajectory(path)
        return Trajectory(of_base.seconds, of_base.poses @ base_from_camera, "base_link", True)

    layout.read_poses = read_poses
    return layout
