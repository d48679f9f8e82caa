"""Data sets whose images are only numbered: 7-Scenes, ScanNet, Replica and TartanAir."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.calibration.rig import with_baseline
from superpoint_core.sources.folders.layout import (
    Layout,
    first_calibration,
    images_in,
    timed_layout,
)
from superpoint_core.sources.folders.partners import holds_depth
from superpoint_core.sources.folders.series import by_numbers
from superpoint_core.sources.rigs import given_calibration

_KINECT_DEPTH, _KINECT_COLOUR = (Camera.pinhole((640, 480), (f, f, 320, 240)) for f in (585, 525))
_REPLICA, _REPLICA_METRES_PER_UNIT = (
    Camera.pinhole((1200, 680), (600, 600, 599.5, 339.5)),
    1 / 6553.5,
)
_TARTANAIR_BASELINE = 0.25
# The left and right cameras' names in the first and second versions, and the images' height.
_TARTANAIR = (("left", "right", 480), ("lcam_front", "rcam_front", 640))


def _named(paths: list[Path], pattern: str) -> list[Path]:
    return [path for path in paths if re.fullmatch(pattern, path.stem)]


def _with_depth(layout: Layout, depths: list[Path]) -> Layout:
    if depths and holds_depth(depths[0]):
        layout.partners["rgbd"] = by_numbers(layout.paths, depths)
    return layout


def seven_scenes(folder: Path, settings: SourceSettings) -> Layout | None:
    """Also 3DMatch's and BundleFusion's, which have other cameras."""
    files = images_in(folder)
    images, depths = (_named(files, rf"frame-\d+\.{kind}") for kind in ("color", "depth"))
    if not images or not depths or not holds_depth(depths[0]):
        return None
    layout = _with_depth(timed_layout("7-Scenes", images, folder, settings, 30), depths)
    layout.ground_truths = [folder] * any(folder.glob("*.pose.txt"))
    layout.take_own_calibration(folder, settings)
    stated = layout.calibration or first_calibration(
        [folder / "../camera-intrinsics.txt"], settings
    )
    # What 7-Scenes publishes is its depth camera, to which the colour images are not registered.
    is_kinect = stated and stated.left.k == _KINECT_DEPTH.k and stated.origin.endswith(".txt")
    layout.calibration = None if is_kinect else stated
    if layout.take_published(_KINECT_COLOUR, settings) and not settings.registered:
        layout.depth_camera = _KINECT_DEPTH
    return layout


def scannet(folder: Path, settings: SourceSettings) -> Layout | None:
    """As its SensReader exports a scan."""
    root = next((r for r in (folder, folder / "frames") if (r / "intrinsic").is_dir()), None)
    if root is None or not (images := images_in(root / "color")):
        return None
    layout = timed_layout("ScanNet", images, root, settings, 30)
    layout.ground_truths = [root / "pose"]
    files = (root / "intrinsic" / f"intrinsic_{kind}.txt" for kind in ("color", "depth"))
    stated = [each for file in files if (each := first_calibration([file], settings))]
    # The files state no size, and the colour images are often shrunk to the depth's.
    middle = np.array(layout.size or (0, 0)) / 2
    layout.calibration = min(
        stated, key=lambda each: np.abs(each.left.intrinsics[2:] - middle).max(), default=None
    )
    return _with_depth(layout, images_in(root / "depth"))


def replica(folder: Path, settings: SourceSettings) -> Layout | None:
    """The walks that iMAP and NICE-SLAM rendered."""
    root = folder.resolve().parent if folder.resolve().name == "results" else folder
    files = images_in(root / "results")
    images, depths = _named(files, r"frame\d{6}"), _named(files, r"depth\d{6}")
    if not images or not depths:
        return None
    layout = _with_depth(timed_layout("Replica", images, root, settings, 30), depths)
    layout.depth_unit, layout.ground_truths = _REPLICA_METRES_PER_UNIT, [root / "traj.txt"]
    layout.take_own_calibration(root, settings)
    files = [root / "cam_params.json", root / ".." / "cam_params.json"]
    layout.calibration = layout.calibration or first_calibration(files, settings)
    layout.take_published(_REPLICA, settings)
    return layout


def tartanair(folder: Path, settings: SourceSettings) -> Layout | None:
    left, right, height = _TARTANAIR[(folder / "image_lcam_front").is_dir()]
    if not (images := _named(images_in(folder / f"image_{left}"), rf"\d+_{left}")):
        return None
    layout = timed_layout("TartanAir", images, folder, settings, 10)
    layout.ground_truths = [folder / f"pose_{left}.txt"]
    if others := images_in(folder / f"image_{right}"):
        layout.partners["stereo"] = by_numbers(images, others)
    layout.take_own_calibration(folder, settings)
    layout.take_published(Camera.pinhole((640, height), (320, 320, 320, height / 2)), settings)
    known = layout.calibration or given_calibration(settings)
    if known and known.right is None:
        pair = with_baseline(known.left, _TARTANAIR_BASELINE)
        layout.calibration = replace(known, right=pair.right)
    return _with_depth(layout, images_in(folder / f"depth_{left}", with_arrays=True))
